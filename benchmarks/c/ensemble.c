/* The step of the weighted ensemble, for the loss at the end of a line of single servers whose
   first one breaks down. A state is the queues and then whether that node is down. */
#include "common.h"

enum { WIDTH = 8, BINS = 512, TIERS = 2048, SLOTS = 1 << 16, ROOM = 1 << 14 };

typedef struct { int x[WIDTH]; double weight, importance; uint64_t key; } Particle;
typedef struct { double weight, priority; int survivor; } Group;

static Particle parents[ROOM], children[ROOM];
static int slots[SLOTS], slot_of[ROOM], born;
static double masses[WIDTH + 4][BINS], terms[WIDTH + 4][BINS];
static Group groups[TIERS];
static uint64_t salts[WIDTH];

static void add_child(const Particle *parent, int from, int to, double weight) {
    uint64_t key = parent->key - (from < 0 ? 0 : salts[from]) + (to < 0 ? 0 : salts[to]);
    int slot = (key >> 32) & (SLOTS - 1);
    for (; slots[slot]; slot = (slot + 1) & (SLOTS - 1))
        if (children[slots[slot] - 1].key == key) {
            children[slots[slot] - 1].weight += weight;
            return;
        }
    Particle *child = &children[born];
    *child = *parent;
    if (from >= 0) child->x[from]--;
    if (to >= 0) child->x[to]++;
    child->key = key, child->weight = weight;
    slot_of[born] = slot, slots[slot] = ++born;
}

/* The sum of the terms of a state's bins. With a mass, that is added to the bins instead. */
static double features(const int *x, long nodes, double mass) {
    double importance = 0;
    int sum = 0, pattern = nodes + 1 + 2 * x[nodes];
    for (int i = 0; i <= nodes; i++) {
        if (mass) masses[i][x[i]] += mass; else importance += terms[i][x[i]];
        sum += x[i];
    }
    if (mass) masses[pattern][x[nodes - 1]] += mass, masses[pattern + 1][sum] += mass;
    return importance + terms[pattern][x[nodes - 1]] + terms[pattern + 1][sum];
}

Sums ensemble(long nodes, const double *service, const long *capacity, double failure,
              double repair, long size, double floor, long warm_up, double share,
              long samples, long seed) {
    Rng rng = seeded(seed);
    Sums sums = {0};
    long top = 2;
    for (int i = 0; i < WIDTH; i++) salts[i] = word(&rng) | 1;
    for (int i = 0; i < nodes; i++) top += capacity[i];
    while (samples--) {
        double lost = 0, arrived = 0;
        int alive = 1;
        memset(masses, 0, sizeof masses);
        parents[0] = (Particle){.weight = 1};
        for (long step = 0; step < 3 * warm_up; step++) {
            if (step % 3 == 0) {
                double fresh = fmin(9.0 / (step + 1), 1);
                for (int f = 0; f < nodes + 5; f++)
                    for (int b = 0; b < top; b++) masses[f][b] *= 1 - fresh;
                for (int p = 0; p < alive; p++) features(parents[p].x, nodes, fresh * parents[p].weight);
                for (int f = 0; f < nodes + 5; f++)
                    for (int b = 0; b < top; b++)
                        terms[f][b] = (f <= nodes ? share / (nodes + 1) : 1) /
                                      (masses[f][b] + (f <= nodes && b < 3 ? 1e-300 : floor));
            }
            born = 0;
            for (Particle *p = parents; p < parents + alive; p++) {
                int down = p->x[nodes], has_room = p->x[0] < capacity[0];
                double total = has_room + (down ? repair : failure);
                for (int i = down; i < nodes; i++) total += p->x[i] ? service[i] : 0;
                double flow = p->weight / total;
                if (has_room) add_child(p, -1, 0, flow);
                add_child(p, down ? nodes : -1, down ? -1 : nodes, flow * (down ? repair : failure));
                sums.events += 2 + has_room;
                for (int i = down; i < nodes; i++) {
                    if (!p->x[i]) continue;
                    int enters = i + 1 < nodes && p->x[i + 1] < capacity[i + 1];
                    add_child(p, i, enters ? i + 1 : -1, flow * service[i]);
                    if (i == nodes - 2 && step >= warm_up)
                        arrived += flow * service[i], lost += !enters * flow * service[i];
                    sums.events++;
                }
            }
            double scale = 0, expected;
            for (int c = 0; c < born; c++) {
                slots[slot_of[c]] = 0;
                children[c].importance = features(children[c].x, nodes, 0);
                scale += fmin(children[c].importance * children[c].weight, 1);
            }
            scale = born <= size ? INFINITY : size / scale;
            for (int round = 0; round < 2 && born > size; round++) {
                expected = 0;
                for (int c = 0; c < born; c++)
                    expected += fmin(scale * (children[c].importance * children[c].weight), 1);
                scale *= fmin(size / expected, 4);
            }
            int lowest = TIERS, highest = 0, survivor = 0;
            alive = 0;
            for (int c = 0; c < born; c++) {
                double weight = children[c].weight, priority = scale * (children[c].importance * weight);
                if (priority >= 1) {
                    parents[alive++] = children[c];
                    continue;
                }
                int tier = ilogb(children[c].importance) + 1023;
                Group *group = &groups[tier];
                lowest = tier < lowest ? tier : lowest, highest = tier > highest ? tier : highest;
                group->weight += weight, group->priority += priority;
                if (uniform(&rng) * group->weight <= weight) group->survivor = c;
                if (group->priority >= 0.8) {
                    parents[alive] = children[group->survivor], parents[alive++].weight = group->weight;
                    group->weight = group->priority = 0;
                }
            }
            double weight = 0, priority = 0;
            for (int tier = highest; tier >= lowest; tier--) {
                Group *group = &groups[tier];
                priority /= 2;
                if (group->weight) {
                    weight += group->weight, priority += group->priority;
                    if (uniform(&rng) * weight <= group->weight) survivor = group->survivor;
                    group->weight = group->priority = 0;
                }
                if (weight && (priority >= 0.1 || tier == lowest)) {
                    parents[alive] = children[survivor], parents[alive++].weight = weight;
                    weight = priority = 0;
                }
            }
        }
        add(&sums, lost / arrived);
    }
    return sums;
}
