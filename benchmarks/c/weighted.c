/* Weighted time reversal of a Jackson network with capacities, one path at a time.
   It has the package's clocks and keeps the potential up to date as the package does. */
#include "common.h"

typedef struct {
    const long *limits, *servers, *first, *neighbour;
    const double *link_slope, *flow_to, *flow_from, *with_room;
    long *x;
    double *slopes, potential;
} Path;

static inline long busy(const Path *p, long node) {
    return p->x[node] < p->servers[node] ? p->x[node] : p->servers[node];
}

static inline void change(Path *p, long node, long more) {
    long was_busy = busy(p, node), was_full = p->x[node] == p->limits[node];
    p->x[node] += more;
    p->potential += p->slopes[node] * (busy(p, node) - was_busy);
    long fills = (p->x[node] == p->limits[node]) - was_full;
    if (!fills) return;
    double terms = p->with_room[node];
    for (long link = p->first[node]; link < p->first[node + 1]; link++) {
        long other = p->neighbour[link];
        p->slopes[other] -= fills * p->link_slope[link];
        terms += p->link_slope[link] * busy(p, other);
        terms += p->x[other] == p->limits[other] ? p->flow_to[link] : -p->flow_from[link];
    }
    p->potential -= fills * terms;
}

Sums weighted(long size, const long *alias, long columns, const long *moves, const long *limits,
              const long *servers, const long *first, const long *neighbour,
              const double *link_slope, const double *flow_to, const double *flow_from,
              const double *with_room, double empty_potential, const double *empty_slopes,
              const long *starts, double horizon, long samples, long seed) {
    Rng rng = seeded(seed);
    Sums sums = {0};
    long x[size + 1];
    double slopes[size + 1];
    Path p = {limits, servers, first, neighbour, link_slope, flow_to, flow_from, with_room, x, slopes};
    for (long sample = 0; sample < samples; sample++) {
        memset(x, 0, sizeof x);
        memcpy(slopes, empty_slopes, sizeof slopes);
        x[size] = 1; /* the outside */
        p.potential = empty_potential;
        for (long node = 0; node < size; node++) change(&p, node, starts[sample * size + node]);
        double weight = 1, w = 1 / (1 - p.potential);
        for (double time = uniform(&rng) * w; time < horizon; time += w) {
            uint64_t bits = word(&rng), column = bits & (columns - 1), entry = alias[column];
            long move = moves[bits >> 20 < entry >> 19 ? column : entry & 0x7ffff];
            long source = move & 0xffff, target = move >> 16 & 0xffff;
            weight *= w;
            if (x[source] > move >> 33 && x[target] < limits[target]) {
                if (move >> 32 & 1) change(&p, source, -1);
                if (target < size) change(&p, target, 1);
                w = 1 / (1 - p.potential);
            }
            sums.events++;
        }
        add(&sums, weight);
    }
    return sums;
}
