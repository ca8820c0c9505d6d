/* The forecast kernel of models/lorenz96.py, loop for loop, in the processor's widest vectors. */

#include <stdlib.h>
#include <string.h>

#ifdef __AVX512F__
#define LANES 8
#else
#define LANES 4
#endif

typedef double vector __attribute__((vector_size(LANES * sizeof(double))));

/* A variable at the four points where a Runge-Kutta step takes the slope. */
enum { X, A, B, C, POINTS };
typedef vector row[POINTS];

static inline void stage(row *ring, long size, int source, int target, double forcing, double span)
{
    vector further = ring[size - 2][source], behind = ring[size - 1][source];
    vector here = ring[size][source] = ring[0][source];
    for (long i = 0; i < size; i++) {
        vector ahead = ring[i + 1][source];
        vector slope = (ahead - further) * behind + (forcing - here);
        ring[i][target] = span * slope + ring[i][X];
        further = behind, behind = here, here = ahead;
    }
}

static inline void last_stage(row *ring, long size, double forcing, double weight)
{
    vector further = ring[size - 2][C], behind = ring[size - 1][C];
    vector here = ring[size][C] = ring[0][C];
    for (long i = 0; i < size; i++) {
        vector ahead = ring[i + 1][C], b = ring[i][B];
        vector slope = (ahead - further) * behind + (forcing - here);
        vector moves = (ring[i][A] - ring[i][X]) + (here - b);
        ring[i][X] = weight * slope + (1.0 / 3 * moves + b);
        further = behind, behind = here, here = ahead;
    }
}

/* Both arrays are (size, count). */
void integrate(const double *members, double *advanced, long size, long count, double forcing,
               long steps, double dt)
{
    row *ring = aligned_alloc(64, (size + 1) * sizeof(row));
    memset(ring, 0, (size + 1) * sizeof(row));
    for (long first = 0; first < count; first += LANES) {
        size_t bytes = (count - first < LANES ? count - first : LANES) * sizeof(double);
        for (long i = 0; i < size; i++)
            memcpy(&ring[i][X], members + i * count + first, bytes);
        for (long step = 0; step < steps; step++) {
            stage(ring, size, X, A, forcing, dt / 2);
            stage(ring, size, A, B, forcing, dt / 2);
            stage(ring, size, B, C, forcing, dt);
            last_stage(ring, size, forcing, dt / 6);
        }
        for (long i = 0; i < size; i++)
            memcpy(advanced + i * count + first, &ring[i][X], bytes);
    }
    free(ring);
}
