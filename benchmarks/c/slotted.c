/* Paired A-cycles in a slotted network with one buffer a node, slot by slot. It gets the network
   as the package cuts it down: only the nodes and sources that can affect the target. */
#include "common.h"

enum { SOURCES = 512, NODES = 128, ROOM = 1024, RATE = 8 };

typedef struct {
    long sources, nodes;              /* the target is the last node; the others come level by level */
    const long *entry, *hot;          /* by source: its first hop, and whether it is twisted */
    const long *hop_node, *hop_next;  /* by hop; the next is -1 if the cell no longer matters */
    const long *rate, *capacity;      /* by node */
    const double *flip;               /* [plain or twisted][off or on]: the chance of switching */
    const double *log_ratio;          /* [from][to] */
} Switch;

typedef struct {
    char on[SOURCES];
    int head[NODES], length[NODES], sent;
    short flying[NODES * RATE], ring[NODES][ROOM];
} State;

static void copy(const Switch *w, State *to, const State *from) {
    memcpy(to, from, (const char *)(from->flying + from->sent) - (const char *)from);
    for (long node = 0; node < w->nodes - 1; node++)
        for (int k = from->head[node]; k < from->head[node] + from->length[node]; k++)
            to->ring[node][k % ROOM] = from->ring[node][k % ROOM];
}

typedef struct { double log_weight; long arrived, lost, slots; } Cycle;

static inline void offer(const Switch *w, State *s, long hop, Cycle *c) {
    long node = w->hop_node[hop], target = node == w->nodes - 1;
    c->arrived += target;
    if (s->length[node] == w->capacity[node]) c->lost += target;
    else s->ring[node][(s->head[node] + s->length[node]++) % ROOM] = hop;
}

static Cycle cycle(const Switch *w, State *s, int twisting, long least, Rng *rng) {
    Cycle c = {0};
    long steps[2][2] = {{0}}, target = w->nodes - 1;
    for (int empty = 0; !empty || c.slots < least; c.slots++) {
        for (long i = 0; i < w->sources; i++) {
            int was = s->on[i], twisted = twisting && w->hot[i];
            if (uniform(rng) < w->flip[2 * twisted + was]) s->on[i] = !was;
            if (twisted) steps[was][(int)s->on[i]]++;
            if (s->on[i]) offer(w, s, w->entry[i], &c);
        }
        for (int k = 0; k < s->sent; k++) offer(w, s, s->flying[k], &c);
        if (c.lost) twisting = 0;
        empty = !s->length[target];
        s->sent = 0;
        for (long node = 0; node <= target; node++)
            for (long k = 0; s->length[node] && k < w->rate[node]; k++, s->length[node]--) {
                long next = w->hop_next[s->ring[node][s->head[node]]];
                s->head[node] = (s->head[node] + 1) % ROOM;
                if (next >= 0) s->flying[s->sent++] = next;
            }
    }
    for (int k = 0; k < 4; k++) c.log_weight += steps[k / 2][k % 2] * w->log_ratio[k];
    return c;
}

Sums slotted(long sources, long nodes, const long *entry, const long *hot, const long *hop_node,
             const long *hop_next, const long *rate, const long *capacity, const double *flip,
             const double *log_ratio, long least, long cycles, long batches, long seed) {
    static State plain, twisted;
    Switch w = {sources, nodes, entry, hot, hop_node, hop_next, rate, capacity, flip, log_ratio};
    Rng rng = seeded(seed);
    Sums sums = {0};
    double arrived = 0;
    memset(&plain, 0, sizeof plain);
    cycle(&w, &plain, 0, 10000, &rng);
    for (long batch = 0; batch < batches; batch++) {
        double losses = 0;
        for (long k = 0; k < cycles; k++) {
            Rng common = seeded(word(&rng)), same = common;
            copy(&w, &twisted, &plain);
            Cycle y = cycle(&w, &twisted, 1, least, &common), x = cycle(&w, &plain, 0, least, &same);
            if (y.lost) losses += y.lost * exp(y.log_weight);
            arrived += x.arrived;
            sums.events += x.slots + y.slots;
        }
        add(&sums, losses);
    }
    sums.sum *= batches / arrived;
    sums.squares *= batches / arrived * batches / arrived;
    return sums;
}
