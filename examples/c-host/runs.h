/* The operations of a host, and the runs that they act on. Nothing here touches a socket. */
#ifndef RUNS_H
#define RUNS_H

#include <jansson.h>

enum { VERSION = 1 };

/* Who sent a request: the socket's routing id, and the public key or "". */
typedef struct {
    char id[255], key[41];
    size_t id_size;
} Peer;

/* The reply to a request, which is NULL if it was not JSON. NULL means: send nothing. */
json_t *handle(json_t *request, const Peer *peer, const char *host, double clock);

/* Drop the runs whose coordinators have been gone for longer than their patience. */
void sweep_runs(int (*connected)(const Peer *), double clock);

int count_runs(void);
void drop_all_runs(void);

#endif
