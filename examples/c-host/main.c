/* A speedcs host: its sockets, its lease with the registry, and its loop. */
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>
#include <zmq.h>

#include "keys.h"
#include "model.h"
#include "runs.h"

static const char USAGE[] =
    "Usage: c-host NAME [--registry HOST:PORT] [--address IPV4] [--port PORT] [--keys DIR]";

static const char *name, *keys;
static const char *registry_at = "127.0.0.1:5570", *address = "127.0.0.1", *port = "*";
static void *service, *registry;
static volatile sig_atomic_t stopping;

static void stop(int signal) { stopping = signal; }

static void quit(int status, const char *what, const char *why) {
    fprintf(stderr, "Error: %s: %s\n", what, why);
    exit(status);
}

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec * 1e-9;
}

static void read_arguments(int count, char **words) {
    if (count % 2 || *words[1] == '-') quit(2, "give a name, and a value for each flag", USAGE);
    name = words[1];
    for (char **word = words + 2; *word; word += 2) {
        if (!strcmp(*word, "--registry")) registry_at = word[1];
        else if (!strcmp(*word, "--address")) address = word[1];
        else if (!strcmp(*word, "--port")) port = word[1];
        else if (!strcmp(*word, "--keys")) keys = word[1];
        else quit(2, *word, USAGE);
    }
    if (!strncmp(registry_at, "tcp://", 6)) registry_at += 6;
    if (!keys && strncmp(address, "127.", 4)) quit(2, address, "beyond loopback, give --keys");
}

static void set(void *socket, int option, int value) {
    zmq_setsockopt(socket, option, &value, sizeof value);
}

static void *new_socket(void *context, int kind, int silence_ms) {
    void *socket = zmq_socket(context, kind);
    int64_t largest = 272 << 20;
    zmq_setsockopt(socket, ZMQ_MAXMSGSIZE, &largest, sizeof largest);
    set(socket, ZMQ_LINGER, 200);
    set(socket, ZMQ_HEARTBEAT_IVL, 500);
    set(socket, ZMQ_HEARTBEAT_TIMEOUT, silence_ms);
    return socket;
}

/* Takes the message over. It never waits, since a peer that is gone will ask again. */
static void send_json(void *socket, json_t *message) {
    char *text = json_dumps(message, JSON_COMPACT);
    if (text) zmq_send(socket, text, strlen(text), ZMQ_DONTWAIT);
    else zmq_send(socket, "", 0, ZMQ_DONTWAIT);
    free(text);
    json_decref(message);
}

/* The next frame as JSON, or NULL. No model here takes a file, so attachments are skipped. */
static json_t *receive_json(void *socket, char key[41]) {
    zmq_msg_t frame;
    zmq_msg_init(&frame);
    json_t *message = NULL;
    if (zmq_msg_recv(&frame, socket, ZMQ_DONTWAIT) > 0)
        message = json_loadb(zmq_msg_data(&frame), zmq_msg_size(&frame), 0, NULL);
    const char *user = keys && key ? zmq_msg_gets(&frame, "User-Id") : NULL;
    if (user) snprintf(key, 41, "%s", user);
    while (zmq_msg_more(&frame) && zmq_msg_recv(&frame, socket, ZMQ_DONTWAIT) >= 0) continue;
    zmq_msg_close(&frame);
    return message;
}

static int address_to(const Peer *peer) {
    return zmq_send(service, peer->id, peer->id_size, ZMQ_SNDMORE | ZMQ_DONTWAIT) >= 0;
}

static int connected(const Peer *peer) {
    return address_to(peer) ? zmq_send(service, "", 0, ZMQ_DONTWAIT) >= 0 : errno == EAGAIN;
}

static void serve_request(void) {
    Peer peer = {0};
    int size = zmq_recv(service, peer.id, sizeof peer.id, ZMQ_DONTWAIT);
    if (size < 0) return;
    peer.id_size = size;
    json_t *request = receive_json(service, peer.key);
    json_t *reply = handle(request, &peer, name, seconds());
    if (reply && address_to(&peer)) send_json(service, reply);
    else json_decref(reply);
    json_decref(request);
}

static void tell_registry(const char *op, json_t *entry) {
    static json_int_t id;
    json_object_set_new(entry, "runs", json_integer(count_runs()));
    send_json(registry, json_pack("{sisIsssO}", "v", VERSION, "id", ++id, "op", op, "args", entry));
}

/* The length of the lease, or 0 if the registry has given none. */
static double hear_registry(void) {
    json_t *reply = receive_json(registry, NULL);
    const char *kind, *why;
    double lease = 0;
    if (!json_unpack(reply, "{s{ssss}}", "error", "kind", &kind, "message", &why) &&
        strcmp(kind, "busy"))
        quit(1, "the registry refused", why);
    json_unpack(reply, "{s{sF}}", "result", "seconds", &lease);
    json_decref(reply);
    return lease;
}

/* Bind and connect, and return what the registry is to know of this host. */
static json_t *open_sockets(void) {
    char endpoint[300], instance[64];
    size_t size = sizeof endpoint;
    set(service, ZMQ_ROUTER_MANDATORY, 1);
    set(service, ZMQ_ROUTER_HANDOVER, 1);
    set(registry, ZMQ_IMMEDIATE, 1); /* so that renewals do not pile up while it is away */
    snprintf(endpoint, size, "tcp://%s", registry_at);
    if (zmq_connect(registry, endpoint)) quit(2, endpoint, zmq_strerror(errno));
    snprintf(endpoint, size, "tcp://%s:%s", address, port);
    if (zmq_bind(service, endpoint)) quit(2, endpoint, zmq_strerror(errno));
    zmq_getsockopt(service, ZMQ_LAST_ENDPOINT, endpoint, &size);
    snprintf(instance, sizeof instance, "%ld-%.6f", (long)getpid(), seconds());
    json_t *entry = json_pack("{sssssis[s]ss}", "name", name, "address", address, "port",
                              atoi(strrchr(endpoint, ':') + 1), "models", MODEL_NAME, "instance",
                              instance);
    if (!entry) quit(2, name, "a name is text in UTF-8");
    return entry;
}

int main(int count, char **words) {
    read_arguments(count, words);
    setvbuf(stdout, NULL, _IOLBF, 0);
    struct sigaction action = {.sa_handler = stop};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    void *context = zmq_ctx_new(), *gate = NULL;
    service = new_socket(context, ZMQ_ROUTER, 60000);
    registry = new_socket(context, ZMQ_DEALER, 3000);
    if (keys && !(gate = use_keys(keys, context, service, registry)))
        quit(2, keys, "give this host's folder from `speedcs keys`");
    json_t *entry = open_sockets();
    fprintf(stderr, "Waiting for the registry at %s.\n", registry_at);

    zmq_pollitem_t ready[] = {
        {service, 0, ZMQ_POLLIN, 0}, {registry, 0, ZMQ_POLLIN, 0}, {gate, 0, ZMQ_POLLIN, 0}};
    double lease = 0, renew_at = 0;
    while (!stopping) {
        if (seconds() >= renew_at) {
            tell_registry("register", entry);
            sweep_runs(connected, seconds());
            renew_at = seconds() + (lease ? lease / 5 : 0.1);
        }
        if (zmq_poll(ready, gate ? 3 : 2, 100) <= 0) continue;
        if (ready[0].revents) serve_request();
        if (ready[2].revents) admit(keys, gate);
        double granted = ready[1].revents ? hear_registry() : 0;
        if (granted && !lease) printf("Host '%s' serves %s.\n", name, MODEL_NAME);
        if (granted) lease = granted;
    }
    tell_registry("remove", entry);
    drop_all_runs();
    json_decref(entry);
    if (gate) zmq_close(gate);
    zmq_close(service);
    zmq_close(registry);
    zmq_ctx_term(context);
    return 0;
}
