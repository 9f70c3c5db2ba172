/* CURVE, with a party's folder from `speedcs keys`. */
#ifndef KEYS_H
#define KEYS_H

/* Set both sockets up, before they bind or connect. Returns the socket on which ZeroMQ asks
   whether to let a key in, or NULL if a key file cannot be read. */
void *use_keys(const char *folder, void *context, void *service, void *registry);

/* Answer one such question, from the folder's trusted keys. */
void admit(const char *folder, void *gate);

#endif
