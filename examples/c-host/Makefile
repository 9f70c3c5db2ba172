LIBRARIES := libzmq jansson libxml-2.0
CFLAGS ?= -O2 -Wall -Wextra

c-host: $(wildcard *.c *.h)
	$(CC) -std=c11 -D_POSIX_C_SOURCE=200809L $(CFLAGS) $$(pkg-config --cflags $(LIBRARIES)) \
		-o $@ $(filter %.c,$^) $$(pkg-config --libs $(LIBRARIES)) -lm
