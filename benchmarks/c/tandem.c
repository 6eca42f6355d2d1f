/* The estimators for two queues in tandem, one cycle after another, as one would write them in C. */
#include "common.h"

#define DEEPEST 65536

/* Kroese-Nicola from (1, 1). The tables give, by the first queue, the probability of an arrival,
   that of an arrival or a first service, and the weight of a cycle that ends there. */
Sums kroese_nicola(const double *arrival, const double *inward, const double *weight, long level,
                   long cycles, long seed) {
    Rng rng = seeded(seed);
    Sums sums = {0};
    long events = 0;
    for (long cycle = 0; cycle < cycles; cycle++) {
        long x = 1, y = 1;
        while (y > 0 && y < level) {
            double u = uniform(&rng);
            if (u < arrival[x]) x++;
            else if (u < inward[x]) x--, y++;
            else y--;
            events++;
        }
        if (y) add(&sums, weight[x]);
    }
    sums.events = events;
    return sums;
}

/* Balanced likelihood ratios of 2003, from (1, 1), with no bound on the first buffer.
   The rates sum to 1. */
Sums blr(double lambda, double mu1, double mu2, long level, long cycles, long seed) {
    static double la[DEEPEST], ls[DEEPEST];
    Rng rng = seeded(seed);
    Sums sums = {0};
    long events = 0;
    const double opening = lambda / (lambda + mu2), fair = mu1 / (lambda + mu1);
    for (long cycle = 0; cycle < cycles; cycle++) {
        long x = 1, y = 1;
        double weight = 1;
        la[1] = opening, ls[1] = 0;
        while (y < level) {
            double balance = la[x + y - 1] * ls[y], u = uniform(&rng);
            double rest = 1 - balance * (x ? mu2 : 1 - opening), move = 0;
            if (x) move = x + y >= level ? fair * rest : 0.5 * rest > mu1 ? 0.5 * rest : mu1;
            if (u < move) {
                x--, y++;
                weight *= ls[y] = mu1 / move;
            } else if (u < rest) {
                weight *= la[x + y] = (x ? lambda : opening) / (rest - move);
                x++;
            } else {
                weight /= balance;
                y--;
            }
            events++;
        }
        add(&sums, weight);
    }
    sums.events = events;
    return sums;
}

/* Swap, where the second server is the slower. Probabilities and ratios are tabulated by which
   servers are busy. */
Sums swap(double lambda, double mu1, double mu2, long level, long cycles, long seed) {
    double arrival[4], inward[4], ratio[4][3];
    for (int busy = 0; busy < 4; busy++) {
        double first = busy & 1 ? mu1 : 0, second = busy & 2 ? 1 : 0;
        double total = lambda + first + second * mu2, swapped = mu2 + first + second * lambda;
        arrival[busy] = mu2 / swapped, inward[busy] = (mu2 + first) / swapped;
        ratio[busy][0] = lambda / mu2 * swapped / total;
        ratio[busy][1] = swapped / total;
        ratio[busy][2] = mu2 / lambda * swapped / total;
    }
    Rng rng = seeded(seed);
    Sums sums = {0};
    long events = 0;
    for (long cycle = 0; cycle < cycles; cycle++) {
        long x = 1, y = 0;
        double weight = 1;
        events++;
        while (x + y > 0 && x + y < level) {
            int busy = (x > 0) + 2 * (y > 0);
            double u = uniform(&rng);
            if (u < arrival[busy]) x++, weight *= ratio[busy][0];
            else if (u < inward[busy]) x--, y++, weight *= ratio[busy][1];
            else y--, weight *= ratio[busy][2];
            events++;
        }
        if (x + y) add(&sums, weight);
    }
    sums.events = events;
    return sums;
}

/* BLR1 and BLR2 of 2002. `opening` is the square root of c. */
Sums blr_population(double lambda, double mu1, double mu2, double opening, long modified,
                    long level, long cycles, long seed) {
    static double l1[DEEPEST], l2[DEEPEST], l3[DEEPEST];
    Rng rng = seeded(seed);
    Sums sums = {0};
    long events = 0;
    for (long cycle = 0; cycle < cycles; cycle++) {
        long x = 1, y = 0;
        double weight = 1;
        l1[1] = opening, l2[1] = 0;
        events++;
        while (x + y < level) {
            double first = x ? mu1 : 0, second = y ? mu2 : 0, total = lambda + first + second;
            double t1 = modified && y ? 1 : l1[x], t2 = l2[x + y] * l3[y];
            double point = uniform(&rng) * total, served = t1 * first + t2 * second;
            if (point < t1 * first) {
                if (t1 != 1) weight /= t1;
                l3[y + 1] = modified && y ? l1[x] : 1;
                x--, y++;
            } else if (point < served) {
                weight /= t2;
                y--;
            } else {
                double ratio = lambda / (total - served);
                weight *= ratio;
                x++;
                l1[x] = l2[x + y] = sqrt(ratio);
            }
            events++;
        }
        add(&sums, weight);
    }
    sums.events = events;
    return sums;
}
