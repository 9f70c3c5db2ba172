#include "keys.h"

#include <glob.h>
#include <stdio.h>
#include <string.h>
#include <zmq.h>

static int read_key(const char *path, char key[41]) {
    FILE *file = fopen(path, "r");
    int found = file && fscanf(file, "%40s", key) == 1 && strlen(key) == 40;
    if (file) fclose(file);
    if (!found) fprintf(stderr, "%s is missing, or is not a CURVE key.\n", path);
    return found;
}

static const char *inside(const char *folder, const char *name) {
    static char path[4096];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    return path;
}

void *use_keys(const char *folder, void *context, void *service, void *registry) {
    char secret[41], public[41], theirs[41];
    int yes = 1;
    if (!read_key(inside(folder, "secret.key"), secret) || zmq_curve_public(public, secret) ||
        !read_key(inside(folder, "trusted/registry.key"), theirs))
        return NULL;
    void *gate = zmq_socket(context, ZMQ_REP);
    int failed = zmq_bind(gate, "inproc://zeromq.zap.01") ||
                 zmq_setsockopt(service, ZMQ_CURVE_SERVER, &yes, sizeof yes) ||
                 zmq_setsockopt(service, ZMQ_CURVE_SECRETKEY, secret, 41) ||
                 zmq_setsockopt(service, ZMQ_ZAP_DOMAIN, "speedcs", 7) ||
                 zmq_setsockopt(registry, ZMQ_CURVE_SECRETKEY, secret, 41) ||
                 zmq_setsockopt(registry, ZMQ_CURVE_PUBLICKEY, public, 41) ||
                 zmq_setsockopt(registry, ZMQ_CURVE_SERVERKEY, theirs, 41);
    return failed ? NULL : gate;
}

static int trusted(const char *folder, const char *key) {
    glob_t found = {0};
    char other[41];
    int known = 0;
    if (!glob(inside(folder, "trusted/*.key"), 0, NULL, &found))
        for (size_t n = 0; n < found.gl_pathc && !known; n++)
            known = read_key(found.gl_pathv[n], other) && !strcmp(key, other);
    globfree(&found);
    return known;
}

/* ZeroMQ's RFC 27: frame 1 of the question is its number, and frame 6 the client's key. */
void admit(const char *folder, void *gate) {
    char number[32] = "", key[41] = "";
    for (int place = 0, more = 1; more; place++) {
        uint8_t frame[32];
        size_t width = sizeof more;
        int size = zmq_recv(gate, frame, sizeof frame, 0);
        if (size < 0) return;
        if (place == 1 && size < 32) memcpy(number, frame, size);
        if (place == 6 && size == 32) zmq_z85_encode(key, frame, 32);
        zmq_getsockopt(gate, ZMQ_RCVMORE, &more, &width);
    }
    int known = trusted(folder, key);
    if (!known) fprintf(stderr, "Refused the key %s: it is not in %s/trusted\n", key, folder);
    const char *reply[] = {"1.0", number, known ? "200" : "400", "", key, ""};
    for (int n = 0; n < 6; n++) zmq_send(gate, reply[n], strlen(reply[n]), n < 5 ? ZMQ_SNDMORE : 0);
}
