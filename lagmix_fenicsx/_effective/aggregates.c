/* Groups the unknowns of a resistor network into the unknowns of a coarser one.
 *
 * An aggregate grows from a seed, each time by the free neighbour that is tied to it most firmly.
 * The measure of a tie is that of Napov and Notay's pairwise aggregation: the conductance between
 * the two parts, over the harmonic sum of their diagonals. On a uniform grid this gives cubes of
 * eight. It follows strong directions, and never joins two good conductors through a poor one. */

#include <stdint.h>

enum { MEMBERS = 8, DEPTH = 3, CANDIDATES = 96, FREE = -2, LEFT_OUT = -1 };

/* A uniform grid in 3D needs ties down to 0.21. */
static const double WEAKEST_TIE = 0.15;
/* The smoother alone deals with a row whose neighbours make up less than this share of it. */
static const double DOMINANT = 0.2;

typedef struct { int32_t row, depth; double conductance; } Candidate;

/* The rows are this rank's, in CSR form, and its first row is column `start`. The array `diagonal`
 * is work space. Fills in each row's aggregate, or -1, and returns the number of aggregates. */
int32_t aggregate(int32_t rows, int32_t start, const int32_t *pointers, const int32_t *columns,
                  const double *values, double *diagonal, int32_t *owner)
{
    for (int32_t row = 0; row < rows; row++) {
        double others = 0;
        diagonal[row] = 0;
        for (int32_t at = pointers[row]; at < pointers[row + 1]; at++) {
            if (columns[at] - start == row) diagonal[row] = values[at];
            else others -= values[at];
        }
        owner[row] = diagonal[row] > 0 && others > DOMINANT * diagonal[row] ? FREE : LEFT_OUT;
    }

    int32_t count = 0;
    for (int32_t seed = 0; seed < rows; seed++) {
        if (owner[seed] != FREE) continue;
        Candidate candidates[CANDIDATES], newest = {seed, 0, 0};
        int listed = 0, members = 0;
        double weight = 0;
        for (;;) {
            owner[newest.row] = count;
            weight += diagonal[newest.row];
            if (++members == MEMBERS) break;

            for (int32_t at = pointers[newest.row]; at < pointers[newest.row + 1]; at++) {
                int32_t row = columns[at] - start;
                if (row < 0 || row >= rows || owner[row] != FREE) continue;
                int place = 0;
                while (place < listed && candidates[place].row != row) place++;
                if (place < listed) candidates[place].conductance -= values[at];
                else if (listed < CANDIDATES && newest.depth < DEPTH)
                    candidates[listed++] = (Candidate){row, newest.depth + 1, -values[at]};
            }

            int best = -1;
            double firmest = WEAKEST_TIE;
            for (int place = 0; place < listed; place++) {
                Candidate other = candidates[place];
                if (owner[other.row] != FREE) continue;
                double tie = other.conductance * (1 / weight + 1 / diagonal[other.row]);
                if (tie > firmest) {
                    best = place;
                    firmest = 1.2 * tie; /* Near draws go to the earlier, which lies nearer. */
                }
            }
            if (best < 0) break;
            newest = candidates[best];
        }
        if (members > 1) {
            count++;
            continue;
        }

        /* A seed that stayed alone joins the aggregate of its strongest neighbour. */
        double strongest = WEAKEST_TIE / 2 * diagonal[seed];
        for (int32_t at = pointers[seed]; at < pointers[seed + 1]; at++) {
            int32_t row = columns[at] - start;
            if (row >= 0 && row < rows && owner[row] >= 0 && -values[at] > strongest) {
                strongest = -values[at];
                owner[seed] = owner[row];
            }
        }
        if (owner[seed] == count) count++;
    }
    return count;
}
