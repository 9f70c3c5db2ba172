/* A machine with a queue. It passes each job on unread, and says how long the job waited. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "model.h"
#include "values.h"

const char *const MODEL_NAME = "machine";
const char *const MODEL_INPUTS[] = {"job", NULL};
const char *const MODEL_OUTPUTS[] = {"done", "waited", NULL};

struct Model {
    double time, spread; /* a job takes time * (1 ± spread), uniformly */
    uint64_t random;
    json_t *queue; /* pairs of arrival time and job. The first is on the machine */
    double began, finish;
};

Model *model_new(json_t *params, uint64_t seed, json_t *faults) {
    Model made = {.time = 1, .random = seed, .finish = INFINITY};
    const char *name;
    json_t *value;
    json_object_foreach(params, name, value) {
        double number = json_is_number(value) ? json_number_value(value) : NAN;
        const char *fault = NULL;
        if (!strcmp(name, "time")) {
            made.time = number;
            fault = number >= 0 ? NULL : "must be a finite number, 0 or more";
        } else if (!strcmp(name, "spread")) {
            made.spread = number;
            fault = number >= 0 && number <= 1 ? NULL : "must be a number from 0 to 1";
        } else {
            fault = "is unknown. Choose from 'time', 'spread'";
        }
        if (fault) json_array_append_new(faults, json_sprintf("parameter '%s' %s", name, fault));
    }
    if (json_array_size(faults)) return NULL;
    Model *model = malloc(sizeof made);
    if (!model) abort();
    *model = made;
    model->queue = json_array();
    return model;
}

void model_free(Model *model) {
    json_decref(model->queue);
    free(model);
}

/* SplitMix64. The state is the model's own, so that a replay draws the same numbers. */
static double uniform(Model *model) {
    uint64_t z = model->random += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return (double)((z ^ z >> 31) >> 11) * 0x1p-53;
}

static void begin_job(Model *model, double now) {
    model->began = now;
    model->finish = now + model->time * (1 + model->spread * (2 * uniform(model) - 1));
}

double model_next(const Model *model) { return model->finish; }

json_t *model_output(const Model *model) {
    json_t *first = json_array_get(model->queue, 0);
    double waited = model->began - json_real_value(json_array_get(first, 0));
    return json_pack("{s[O]s[o]}", "done", json_array_get(first, 1), "waited", write_float(waited));
}

void model_internal(Model *model, double now) {
    json_array_remove(model->queue, 0);
    model->finish = INFINITY;
    if (json_array_size(model->queue)) begin_job(model, now);
}

void model_external(Model *model, double now, json_t *bags) {
    int idle = !json_array_size(model->queue);
    json_t *jobs = json_object_get(bags, "job"), *job;
    size_t index;
    json_array_foreach(jobs, index, job) {
        json_array_append_new(model->queue, json_pack("[fO]", now, job));
    }
    if (idle && json_array_size(model->queue)) begin_job(model, now);
}
