/* Runs every node of design.h on its test vector, with arrays in the place of radios. Prints each
   node's estimate, and fails unless all are the design's own, to the last bit. */
#include <stdio.h>

#include "design.h"
#include "node.h"

#if MPICONS_DESIGN_VERSION != 1
#error "This program reads version 1 of a design."
#endif

static mpicons_node nodes[MPICONS_NODES];
static double sent[MPICONS_NODES][MPICONS_COLUMNS];
static double heard[(MPICONS_MAX_DEGREE + 1) * MPICONS_COLUMNS];

static void run_round(long round) {
    for (size_t i = 0; i < MPICONS_NODES; i++)
        for (int column = 0; column < MPICONS_COLUMNS; column++)
            sent[i][column] = nodes[i].now[column];
    for (size_t i = 0; i < MPICONS_NODES; i++) {
        size_t first = mpicons_first[i], degree = mpicons_first[i + 1] - first;
        for (size_t j = 0; j < degree; j++)
            for (int column = 0; column < MPICONS_COLUMNS; column++)
                heard[j * MPICONS_COLUMNS + column] = sent[mpicons_neighbor[first + j]][column];
        mpicons_update(&nodes[i], mpicons_a[round], mpicons_b[round], degree,
                       mpicons_weight + first, heard);
    }
}

int main(void) {
    long wrong = 0;
    for (size_t i = 0; i < MPICONS_NODES; i++)
        mpicons_start(&nodes[i], MPICONS_COLUMNS, mpicons_mass[i], mpicons_test_reading[i]);
    for (long round = 0; round < MPICONS_ROUNDS; round++)
        run_round(round);
    for (size_t i = 0; i < MPICONS_NODES; i++) {
        double estimate = mpicons_estimate(&nodes[i]);
        printf("%.17g\n", estimate);
        wrong += estimate != mpicons_test_estimate[i];
    }
    if (wrong)
        fprintf(stderr, "%ld estimates differ from the design's.\n", wrong);
    return wrong != 0;
}
