/* An FMI 3 model with a structural parameter, arrays, an enumeration and a UInt8.
   It refuses calls that the standard forbids, so a sloppy importer fails. */
#include <stdlib.h>
#include "fmi3Functions.h"

enum { SIZE, GAINS, FLOWS, MODE, DUTY, COST, PRODUCTS };
enum { INSTANTIATED, CONFIGURING, INITIALISING, STEPPING };

typedef struct {
    double v[PRODUCTS + 1][8];
    int mode, written;
} Model;

static fmi3Status enter(Model *m, int from, int to) {
    if (m->mode != from) return fmi3Error;
    m->mode = to;
    return fmi3OK;
}

static size_t length(Model *m, fmi3ValueReference ref) {
    return ref == GAINS || ref == FLOWS || ref == PRODUCTS ? m->v[SIZE][0] : 1;
}

fmi3Instance fmi3InstantiateCoSimulation(
    fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean a, fmi3Boolean b,
    fmi3Boolean c, fmi3Boolean d, const fmi3ValueReference refs[], size_t n,
    fmi3InstanceEnvironment environment, fmi3LogMessageCallback log, fmi3IntermediateUpdateCallback u) {
    Model *m = calloc(1, sizeof *m);
    m->v[SIZE][0] = 2, m->v[MODE][0] = 1, m->v[DUTY][0] = 7;
    for (int i = 0; i < 8; i++) m->v[GAINS][i] = 1, m->v[FLOWS][i] = 0.5;
    return m;
}
void fmi3FreeInstance(fmi3Instance m) { free(m); }
fmi3Status fmi3Terminate(fmi3Instance m) { return fmi3OK; }
fmi3Status fmi3EnterConfigurationMode(fmi3Instance m) { return enter(m, INSTANTIATED, CONFIGURING); }
fmi3Status fmi3ExitConfigurationMode(fmi3Instance m) { return enter(m, CONFIGURING, INSTANTIATED); }
fmi3Status fmi3EnterInitializationMode(fmi3Instance m, fmi3Boolean a, fmi3Float64 b,
                                       fmi3Float64 start, fmi3Boolean c, fmi3Float64 d) {
    return enter(m, INSTANTIATED, INITIALISING);
}
fmi3Status fmi3ExitInitializationMode(fmi3Instance m) { return enter(m, INITIALISING, STEPPING); }

#define ACCESS(TYPE) (fmi3Instance instance, const fmi3ValueReference ref[], size_t n, \
                      TYPE values[], size_t count) { \
    Model *m = instance; \
    if (n != 1 || count != length(m, *ref)) return fmi3Error;
#define GET(TYPE) ACCESS(TYPE) \
    if (m->written) return fmi3Error; \
    for (size_t i = 0; i < count; i++) values[i] = m->v[*ref][i]; \
    return fmi3OK; }
#define SET(TYPE) ACCESS(const TYPE) \
    if ((*ref == SIZE) != (m->mode == CONFIGURING)) return fmi3Error; \
    for (size_t i = 0; i < count; i++) m->v[*ref][i] = values[i]; \
    m->written = m->mode == STEPPING; \
    return fmi3OK; }

fmi3Status fmi3GetFloat64 GET(fmi3Float64)
fmi3Status fmi3GetInt64 GET(fmi3Int64)
fmi3Status fmi3GetUInt8 GET(fmi3UInt8)
fmi3Status fmi3SetFloat64 SET(fmi3Float64)
fmi3Status fmi3SetInt64 SET(fmi3Int64)
fmi3Status fmi3SetUInt8 SET(fmi3UInt8)
fmi3Status fmi3SetUInt64 SET(fmi3UInt64)

fmi3Status fmi3DoStep(fmi3Instance instance, fmi3Float64 time, fmi3Float64 h, fmi3Boolean final,
                      fmi3Boolean *event, fmi3Boolean *end, fmi3Boolean *early, fmi3Float64 *reached) {
    Model *m = instance;
    *event = *end = *early = m->written = 0, *reached = time + h;
    m->v[COST][0] = 0;
    for (size_t i = 0; i < length(m, FLOWS); i++)
        m->v[COST][0] += m->v[PRODUCTS][i] = m->v[GAINS][i] * m->v[FLOWS][i];
    return fmi3OK;
}
