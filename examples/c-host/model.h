/* What the host needs of a model. machine.c is one; put your own in its place. */
#ifndef MODEL_H
#define MODEL_H

#include <jansson.h>
#include <stdint.h>

typedef struct Model Model;

extern const char *const MODEL_NAME;
extern const char *const MODEL_INPUTS[], *const MODEL_OUTPUTS[]; /* each ends with NULL */

/* `params` maps a name to a number, or to null for any other value.
   If they do not fit, append the reasons to `faults` and return NULL. */
Model *model_new(json_t *params, uint64_t seed, json_t *faults);
void model_free(Model *model);

/* The absolute time of the next event, or INFINITY. */
double model_next(const Model *model);

/* Bags map a port to a list of values, and each value is a string of XML. */
json_t *model_output(const Model *model);
void model_internal(Model *model, double now);
void model_external(Model *model, double now, json_t *bags);

#endif
