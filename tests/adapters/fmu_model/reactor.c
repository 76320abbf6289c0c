/* A heated reactor with a first-order lag, for FMI 2 or 3 (-DFMI=2 or 3).
   It refuses calls that the standard forbids, so a sloppy importer fails. */
#include <math.h>
#include <stdlib.h>

enum { POWER, TAU, TEMPERATURE, YIELD, END, TIME, STIRRERS, COUNT };
enum { OK, WARNING, DISCARD, ERROR };
enum { INSTANTIATED, INITIALISING, STEPPING, OVER };

typedef struct {
    double v[COUNT];
    int mode;
    void *environment;
    void (*log)();
} Model;

static Model *create(void *environment, void (*log)()) {
    Model *m = calloc(1, sizeof *m);
    m->v[TAU] = 5, m->v[TEMPERATURE] = 20, m->v[END] = 1e99;
    m->environment = environment, m->log = log;
    return m;
}

static int enter(Model *m, int from, int to) {
    if (m->mode != from) return ERROR;
    m->mode = to;
    return OK;
}

static int step(Model *m, double time, double h) {
    double *v = m->v, target = 20 + 10 * v[POWER] - v[STIRRERS];
    if (m->mode != STEPPING) abort();
    if (fabs(time - v[TIME]) > 1e-9) return ERROR;
    if (v[POWER] > 100) {
        m->mode = OVER;
#if FMI == 2
        m->log(m->environment, "reactor", ERROR, "logStatusError", "the vessel has burst");
#else
        m->log(m->environment, ERROR, "logStatusError", "the vessel has burst");
#endif
        return ERROR;
    }
    v[TEMPERATURE] = target + (v[TEMPERATURE] - target) * exp(-h / v[TAU]);
    v[YIELD] = 1 - pow((v[TEMPERATURE] - 50) / 30, 2);
    v[TIME] = time + h;
    return OK;
}

#define GET for (size_t i = 0; i < n; i++) values[i] = ((Model *)m)->v[refs[i]]; return OK;
#define SET for (size_t i = 0; i < n; i++) { \
        if (refs[i] == TAU && ((Model *)m)->mode >= STEPPING) return ERROR; \
        ((Model *)m)->v[refs[i]] = values[i]; \
    } return OK;

#if FMI == 2
#include "fmi2Functions.h"
fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *f, fmi2Boolean visible, fmi2Boolean log) {
    return create(f->componentEnvironment, (void (*)())f->logger);
}
void fmi2FreeInstance(fmi2Component m) { free(m); }
fmi2Status fmi2SetupExperiment(fmi2Component m, fmi2Boolean a, fmi2Real b, fmi2Real start,
                               fmi2Boolean c, fmi2Real d) {
    ((Model *)m)->v[TIME] = start;
    return OK;
}
fmi2Status fmi2EnterInitializationMode(fmi2Component m) { return enter(m, INSTANTIATED, INITIALISING); }
fmi2Status fmi2ExitInitializationMode(fmi2Component m) { return enter(m, INITIALISING, STEPPING); }
fmi2Status fmi2Terminate(fmi2Component m) { if (enter(m, STEPPING, OVER)) abort(); return OK; }
#define REFS fmi2Component m, const fmi2ValueReference refs[], size_t n
fmi2Status fmi2GetReal(REFS, fmi2Real values[]) { GET }
fmi2Status fmi2GetInteger(REFS, fmi2Integer values[]) { GET }
fmi2Status fmi2SetReal(REFS, const fmi2Real values[]) { SET }
fmi2Status fmi2SetInteger(REFS, const fmi2Integer values[]) { SET }
fmi2Status fmi2DoStep(fmi2Component m, fmi2Real time, fmi2Real h, fmi2Boolean final) {
    return time >= ((Model *)m)->v[END] ? DISCARD : step(m, time, h);
}
fmi2Status fmi2GetBooleanStatus(fmi2Component m, const fmi2StatusKind kind, fmi2Boolean *value) {
    *value = kind == fmi2Terminated;
    return OK;
}
#else
#include "fmi3Functions.h"
fmi3Instance fmi3InstantiateCoSimulation(
    fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean a, fmi3Boolean b,
    fmi3Boolean c, fmi3Boolean d, const fmi3ValueReference refs[], size_t n,
    fmi3InstanceEnvironment environment, fmi3LogMessageCallback log, fmi3IntermediateUpdateCallback u) {
    return create(environment, (void (*)())log);
}
void fmi3FreeInstance(fmi3Instance m) { free(m); }
fmi3Status fmi3EnterInitializationMode(fmi3Instance m, fmi3Boolean a, fmi3Float64 b,
                                       fmi3Float64 start, fmi3Boolean c, fmi3Float64 d) {
    ((Model *)m)->v[TIME] = start;
    return enter(m, INSTANTIATED, INITIALISING);
}
fmi3Status fmi3ExitInitializationMode(fmi3Instance m) { return enter(m, INITIALISING, STEPPING); }
fmi3Status fmi3Terminate(fmi3Instance m) { if (enter(m, STEPPING, OVER)) abort(); return OK; }
#define REFS fmi3Instance m, const fmi3ValueReference refs[], size_t n
fmi3Status fmi3GetFloat64(REFS, fmi3Float64 values[], size_t count) { GET }
fmi3Status fmi3GetInt32(REFS, fmi3Int32 values[], size_t count) { GET }
fmi3Status fmi3SetFloat64(REFS, const fmi3Float64 values[], size_t count) { SET }
fmi3Status fmi3SetInt32(REFS, const fmi3Int32 values[], size_t count) { SET }
fmi3Status fmi3DoStep(fmi3Instance m, fmi3Float64 time, fmi3Float64 h, fmi3Boolean final,
                      fmi3Boolean *event, fmi3Boolean *end, fmi3Boolean *early, fmi3Float64 *reached) {
    *event = *early = 0, *end = time >= ((Model *)m)->v[END], *reached = time + h;
    return step(m, time, h);
}
#endif
