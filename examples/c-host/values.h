/* The part of the XML of values that this host needs. */
#ifndef VALUES_H
#define VALUES_H

#include <jansson.h>

/* A <dict> as a JSON object: finite numbers as they are, all else as null. NULL if malformed. */
json_t *read_numbers(const char *xml);

/* A <float>, as a JSON string. */
json_t *write_float(double number);

#endif
