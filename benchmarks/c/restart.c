/* Plain simulation of a Jackson network of single servers, for RESTART and for time reversal. */
#include "common.h"

#define MOST_NODES 32

typedef struct {
    long size;
    const double *service;  /* by node */
    const double *routes;   /* cumulative, a row a node and one for the outside, which is last */
    double arrival;
} Network;

typedef struct { int queue[MOST_NODES]; double total; long phi; } State;

/* One transition. Returns its source. */
static inline long step(const Network *net, State *s, const long *importance, Rng *rng) {
    long size = net->size, from = size, to = 0;
    double point = uniform(rng) * s->total - net->arrival;
    if (point >= 0)
        for (from = 0; from < size; from++)
            if (s->queue[from] && (point -= net->service[from]) < 0) break;
    const double *route = net->routes + from * (size + 1);
    for (double u = uniform(rng); to < size && u >= route[to];) to++;
    if (from < size) {
        if (!--s->queue[from]) s->total -= net->service[from];
        s->phi -= importance[from];
    }
    if (to < size) {
        if (!s->queue[to]++) s->total += net->service[to];
        s->phi += importance[to];
    }
    return from;
}

typedef struct {
    Network net;
    const long *importance, *retrials;
    const double *weights;
    long unit, top, target, level, events;
    double score, time;
    Rng rng;
} Restart;

/* A trial born at threshold `floor`. The main one, with floor 0, lasts `length` transitions. */
static void trial(Restart *r, State *s, long floor, long length) {
    long region = floor;
    while (floor || length--) {
        long reached = s->phi >> r->unit;
        if (reached > r->top) reached = r->top;
        if (reached < floor) return;
        while (region < reached)
            for (long copies = r->retrials[++region]; copies > 1; copies--) {
                State copy;
                memcpy(copy.queue, s->queue, r->net.size * sizeof(int));
                copy.total = s->total, copy.phi = s->phi;
                trial(r, &copy, region, 0);
            }
        region = reached;
        if (s->queue[r->target] >= r->level) r->score += r->weights[region] / s->total;
        if (!floor) r->time += 1 / s->total;
        step(&r->net, s, r->importance, &r->rng);
        r->events++;
    }
}

Sums restart(long size, const double *service, const double *routes, double arrival,
             const long *importance, long unit, const long *retrials, const double *weights,
             long top, long target, long level, long length, long batches, long seed) {
    Restart r = {{size, service, routes, arrival}, importance, retrials, weights,
                 unit, top, target, level, 0, 0, 0, seeded(seed)};
    State state = {.total = arrival};
    Sums sums = {0};
    for (long batch = 0; batch < batches; batch++) {
        r.score = r.time = 0;
        while (state.phi) step(&r.net, &state, importance, &r.rng);
        trial(&r, &state, 0, length);
        add(&sums, r.score / r.time);
    }
    sums.events = r.events;
    return sums;
}

/* The share of walks of the reversed network, from the given states, that empty before the whole
   population reaches the level. */
Sums reversal(long size, const double *service, const double *routes, double arrival,
              const long *starts, long level, long cycles, long seed) {
    Network net = {size, service, routes, arrival};
    Rng rng = seeded(seed);
    Sums sums = {0};
    long ones[MOST_NODES], events = 0;
    for (long node = 0; node < size; node++) ones[node] = 1;
    for (long cycle = 0; cycle < cycles; cycle++) {
        State state = {.total = arrival, .phi = level - 1};
        for (long node = 0; node < size; node++)
            if ((state.queue[node] = starts[cycle * size + node])) state.total += service[node];
        for (; state.phi > 0 && state.phi < level; events++) step(&net, &state, ones, &rng);
        add(&sums, !state.phi);
    }
    sums.events = events;
    return sums;
}
