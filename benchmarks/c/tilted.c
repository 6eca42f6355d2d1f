/* Two queues in tandem until their total reaches a level, with the arrival rate and the second
   server's exchanged, except that the first server is slowed while the second queue is the longer. */
#include "common.h"

Sums tilted(double lam, double mu1, double mu2, long level, long samples, long seed) {
    Rng rng = seeded(seed);
    Sums sums = {0};
    while (samples--) {
        long x = 0, y = 0;
        double ratio = 1;
        do {
            double first = x ? mu1 : 0, second = y ? mu2 : 0;
            double r_first = x ? (y > x ? 0.9 * mu1 : mu1) : 0, r_second = y ? lam : 0;
            double r_total = mu2 + r_first + r_second, point = uniform(&rng) * r_total;
            ratio *= r_total / (lam + first + second);
            if (point < mu2) x++, ratio *= lam / mu2;
            else if (point < mu2 + r_first) x--, y++, ratio *= first / r_first;
            else y--, ratio *= mu2 / lam;
            sums.events++;
        } while (x + y > 0 && x + y < level);
        add(&sums, x + y ? ratio : 0);
    }
    return sums;
}
