"""`python -m speedcs` is the `speedcs` command."""

from speedcs.cli.main import main

if __name__ == "__main__":
    main()
