/* What the plain C estimators share: SFC64 inlined, and the sums of a sample. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef struct { uint64_t a, b, c, counter; } Rng;

static inline uint64_t word(Rng *r) {
    uint64_t bits = r->a + r->b + r->counter++;
    r->a = r->b ^ (r->b >> 11);
    r->b = r->c + (r->c << 3);
    r->c = ((r->c << 24) | (r->c >> 40)) + bits;
    return bits;
}

static inline double uniform(Rng *r) { return (word(r) >> 11) * 0x1p-53; }

static inline Rng seeded(uint64_t seed) {
    Rng r = {seed, seed, seed, 1};
    for (int i = 0; i < 20; i++) word(&r);
    return r;
}

typedef struct { double sum, squares, events; } Sums;

static inline void add(Sums *sums, double value) {
    sums->sum += value;
    sums->squares += value * value;
}
