#include "runs.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "model.h"
#include "values.h"

enum { MAX_RUNS = 256 };

typedef struct Component {
    char *name;
    Model *model;
    struct Component *next;
} Component;

typedef struct {
    char name[101]; /* "" while this place is free */
    Peer peer;
    Component *components;
    json_int_t id; /* of its latest request */
    json_t *reply; /* kept in case that request comes again */
    double patience, seen;
} Run;

static Run runs[MAX_RUNS];

static json_t *answer(json_t *result) { return json_pack("{so}", "result", result); }

static json_t *refuse(const char *kind, const char *message) {
    return json_pack("{s{ssss}}", "error", "kind", kind, "message", message);
}

static Run *find_run(const char *name) {
    for (Run *run = runs; run < runs + MAX_RUNS; run++)
        if (!strcmp(run->name, name)) return run;
    return NULL;
}

static void drop(Run *run) {
    for (Component *one = run->components, *next; one; one = next) {
        next = one->next;
        model_free(one->model);
        free(one->name);
        free(one);
    }
    json_decref(run->reply);
    *run = (Run){0};
}

static json_t *names(const char *const *ports) {
    json_t *list = json_array();
    while (*ports) json_array_append_new(list, json_string(*ports++));
    return list;
}

static json_t *build(Run *run, json_t *order) {
    const char *name = "", *wanted = "", *xml = "<dict/>";
    json_int_t seed = 0;
    json_unpack(order, "{sssss?ss?I}", "name", &name, "model", &wanted, "params", &xml,
                "seed", &seed);
    json_t *faults = json_array(), *params = read_numbers(xml);
    Model *model = NULL;
    if (strcmp(wanted, MODEL_NAME))
        json_array_append_new(faults, json_sprintf("the host does not offer '%s'", wanted));
    else if (!params)
        json_array_append_new(faults, json_string("params must be a <dict>"));
    else
        model = model_new(params, (uint64_t)seed, faults);
    json_decref(params);
    if (model) {
        Component *one = malloc(sizeof *one);
        if (!one) abort();
        *one = (Component){strdup(name), model, run->components};
        run->components = one;
    }
    return json_pack("{sososo}", "inputs", names(MODEL_INPUTS), "outputs", names(MODEL_OUTPUTS),
                     "faults", faults);
}

static json_t *create(Run *run, json_t *args) {
    json_t *orders = NULL, *order;
    json_unpack(args, "{sos?F}", "components", &orders, "patience", &run->patience);
    if (!json_is_array(orders)) return refuse("bad-request", "create needs a list of components");
    json_t *built = json_array();
    size_t index;
    json_array_foreach(orders, index, order) json_array_append_new(built, build(run, order));
    return answer(json_pack("{so}", "components", built));
}

static json_t *step(Run *run, json_t *args) {
    const char *name, *kind;
    double now;
    if (json_unpack(args, "{sssssF}", "component", &name, "kind", &kind, "time", &now))
        return refuse("bad-request", "step needs a component, a kind and a time");
    Component *one = run->components;
    while (one && strcmp(one->name, name)) one = one->next;
    if (!one) return refuse("bad-request", "this run has no such component");

    int output = !strcmp(kind, "output"), confluent = !strcmp(kind, "confluent");
    int internal = confluent || !strcmp(kind, "internal");
    int external = confluent || !strcmp(kind, "external");
    if (!output && !internal && !external && strcmp(kind, "start"))
        return refuse("bad-request", "there is no such kind of step");
    if ((output || internal) && isinf(model_next(one->model)))
        return refuse("bad-request", "the model has no event due");
    if (output) return answer(json_pack("{so}", "outputs", model_output(one->model)));
    if (internal) model_internal(one->model, now);
    if (external) model_external(one->model, now, json_object_get(args, "inputs"));
    double next = model_next(one->model);
    if (isnan(next)) return refuse("model", "its next time is NaN");
    return answer(json_pack("{so}", "next", isinf(next) ? json_null() : json_real(next)));
}

static json_t *act(json_t *request, json_int_t id, const Peer *peer, const char *host,
                   double clock) {
    const char *op, *name = "";
    json_t *args = NULL;
    json_int_t version = VERSION;
    int headless = json_unpack(request, "{sI}", "v", &version);
    if (version != VERSION) return refuse("version", "this host speaks protocol version 1");
    if (headless || json_unpack(request, "{sss?ss?o}", "op", &op, "run", &name, "args", &args))
        return refuse("bad-request", "a request is a JSON object with v, id and op");
    if (!strcmp(op, "hello"))
        return answer(json_pack("{sss{s{}}}", "name", host, "models", MODEL_NAME));

    int creating = !strcmp(op, "create"), closing = !strcmp(op, "close");
    if (!creating && !closing && strcmp(op, "step"))
        return refuse("bad-request", "this host has no such operation");
    if (!*name || strlen(name) >= sizeof runs->name)
        return refuse("bad-request", "a run's name has 1 to 100 characters");
    Run *run = find_run(name);
    if (!run) {
        if (!creating) return refuse("unknown-run", "there is no such run here");
        if (!(run = find_run(""))) return refuse("busy", "the host has no room for another run");
        *run = (Run){.peer = *peer, .id = -1, .patience = 6};
        strcpy(run->name, name);
    }
    if (strcmp(run->peer.key, peer->key))
        return refuse("forbidden", "that run belongs to another key");
    run->peer = *peer;
    run->seen = clock;
    if (id <= run->id) return id == run->id ? json_incref(run->reply) : NULL;
    if (closing) {
        drop(run);
        return answer(json_object());
    }
    json_decref(run->reply);
    run->id = id;
    run->reply = creating ? create(run, args) : step(run, args);
    return json_incref(run->reply);
}

json_t *handle(json_t *request, const Peer *peer, const char *host, double clock) {
    json_int_t id = json_integer_value(json_object_get(request, "id"));
    json_t *reply = act(request, id, peer, host, clock);
    if (reply) json_object_update_new(reply, json_pack("{sisI}", "v", VERSION, "id", id));
    return reply;
}

void sweep_runs(int (*connected)(const Peer *), double clock) {
    for (Run *run = runs; run < runs + MAX_RUNS; run++) {
        if (!*run->name) continue;
        if (connected(&run->peer)) run->seen = clock;
        if (clock - run->seen > fmin(run->patience, 3600) + 1) drop(run);
    }
}

int count_runs(void) {
    int count = 0;
    for (Run *run = runs; run < runs + MAX_RUNS; run++) count += *run->name != 0;
    return count;
}

void drop_all_runs(void) {
    for (Run *run = runs; run < runs + MAX_RUNS; run++) drop(run);
}
