#include "values.h"

#include <libxml/parser.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

static int is(const xmlNode *node, const char *tag) {
    return node && !xmlStrcmp(node->name, BAD_CAST tag);
}

static json_t *read_number(const xmlNode *node) {
    if (!is(node, "float") && !is(node, "int")) return json_null();
    xmlChar *text = xmlNodeGetContent(node);
    double number = text ? strtod((const char *)text, NULL) : NAN;
    xmlFree(text);
    return isfinite(number) ? json_real(number) : json_null();
}

json_t *read_numbers(const char *xml) {
    int options = XML_PARSE_NONET | XML_PARSE_NOERROR | XML_PARSE_NOWARNING;
    xmlDoc *document = xmlReadMemory(xml, (int)strlen(xml), NULL, "UTF-8", options);
    xmlNode *root = document && !document->intSubset ? xmlDocGetRootElement(document) : NULL;
    json_t *numbers = is(root, "dict") ? json_object() : NULL;
    xmlNode *entry = numbers ? xmlFirstElementChild(root) : NULL;
    for (; entry; entry = xmlNextElementSibling(entry)) {
        xmlChar *key = xmlGetProp(entry, BAD_CAST "key");
        json_object_set_new(numbers, (const char *)key, read_number(xmlFirstElementChild(entry)));
        xmlFree(key);
    }
    xmlFreeDoc(document);
    return numbers;
}

json_t *write_float(double number) {
    if (isnan(number)) return json_string("<float>NaN</float>");
    if (isinf(number)) return json_sprintf("<float>%sINF</float>", number < 0 ? "-" : "");
    return json_sprintf("<float>%.17g</float>", number); /* 17 digits keep every bit */
}
