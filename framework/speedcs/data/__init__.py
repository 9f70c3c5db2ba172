"""Values as XML, map files, and the reading of text files as people save them."""
