/* Sampling by a given guide, in a Jackson network of single servers, until it is empty again. */
#include "common.h"

#define MOST_NODES 32
#define LEAST 0.15
#define MOST 1.6

typedef struct {
    long size, moves;
    const long *from, *to;  /* `size` is the outside */
    const double *rates;
    long width;
    /* By count, node and queue: a term of log h, and its factors for one more in the count, one
       more in the queue, and back. */
    const double *logs, *rises, *ups, *downs;
    long target, level, events;
    Rng rng;
} Guided;

typedef struct { int queue[MOST_NODES]; long held; } Particle;

static inline long at(const Guided *g, long count, long node, long queue) {
    return (count * (g->size + 1) + node) * g->width + (queue < g->width ? queue : g->width - 1);
}

static double follow(Guided *g, Particle p, double importance) {
    double score = 0, sums[MOST_NODES * MOST_NODES];
    for (;;) {
        if (importance < LEAST) {
            if (uniform(&g->rng) * 2 * LEAST >= importance) return score;
            importance = 2 * LEAST;
        }
        while (importance > MOST) score += follow(g, p, importance /= 2);
        long count = p.queue[g->target];
        double up = 1, down = 1, onward = 0, reward = 0, leaving = 0;
        for (long node = 0; node <= g->size; node++) {
            up *= g->rises[at(g, count, node, p.queue[node])];
            if (count) down *= g->rises[at(g, count - 1, node, p.queue[node])];
        }
        down = 1 / down;
        for (long move = 0; move < g->moves; move++) {
            long from = g->from[move], to = g->to[move];
            if (from == g->size || p.queue[from]) {
                long after = count + (to == g->target) - (from == g->target);
                double rate = g->rates[move];
                leaving += rate;
                if (after == g->level) reward += rate;
                else if (to < g->size || p.held > 1) {
                    rate *= after > count ? up : after < count ? down : 1;
                    if (from < g->size) rate *= g->downs[at(g, after, from, p.queue[from] - 1)];
                    if (to < g->size) rate *= g->ups[at(g, after, to, p.queue[to])];
                    onward += rate;
                }
            }
            sums[move] = onward;
        }
        if (reward) {
            double log_h = 0;
            for (long node = 0; node <= g->size; node++)
                log_h += g->logs[at(g, count, node, p.queue[node])];
            score += importance * reward * exp(-log_h) / leaving;
        }
        importance *= onward / leaving;
        g->events++;
        long move = 0;
        for (double point = uniform(&g->rng) * onward; sums[move] <= point;) move++;
        if (g->from[move] < g->size) p.queue[g->from[move]]--, p.held--;
        if (g->to[move] < g->size) p.queue[g->to[move]]++, p.held++;
    }
}

Sums guided(long size, long moves, const long *from, const long *to, const double *rates,
            long width, const double *logs, const double *rises, const double *ups,
            const double *downs, long target, long level, long cycles, long seed) {
    Guided g = {size, moves, from, to, rates, width, logs, rises, ups, downs, target, level,
                0, seeded(seed)};
    Sums sums = {0};
    for (long cycle = 0; cycle < cycles; cycle++) add(&sums, follow(&g, (Particle){0}, 1));
    sums.events = g.events;
    return sums;
}
