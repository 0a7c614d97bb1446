/* The two loops of the multigrid's set-up that are too slow in NumPy. No bound depends on them.
 * Matrices are in CSR form, and the end -1 of a resistor is the ground. */

#include <stdint.h>

/* Adds, to each row's length, the entries that a batch of resistors gives it. */
void count_entries(int64_t resistors, const int32_t *first, const int32_t *second, int32_t *lengths)
{
    for (int64_t k = 0; k < resistors; k++) {
        if (first[k] < 0 || second[k] < 0) continue;
        lengths[first[k]]++;
        lengths[second[k]]++;
    }
}

/* Appends a batch's entries to their rows, each of which is filled up to its place in `ends`. */
void add_entries(int64_t resistors, const int32_t *first, const int32_t *second,
                 const double *conductance, int32_t *ends, int32_t *columns, double *values,
                 double *diagonal)
{
    for (int64_t k = 0; k < resistors; k++) {
        int32_t a = first[k], b = second[k];
        if (a >= 0) diagonal[a] += conductance[k];
        if (b >= 0) diagonal[b] += conductance[k];
        if (a < 0 || b < 0) continue;
        columns[ends[a]] = b;
        values[ends[a]++] = -conductance[k];
        columns[ends[b]] = a;
        values[ends[b]++] = -conductance[k];
    }
}

/* Puts the diagonal into each row's last place, which is still free. Then sorts each row, adds up
 * entries of one column, and closes the gaps. `places` receives the diagonal entries' places. */
void finish_rows(int32_t rows, int32_t *pointers, int32_t *columns, double *values,
                 const double *diagonal, int32_t *places)
{
    int32_t begin = 0;
    for (int32_t row = 0; row < rows; row++) {
        int32_t first = pointers[row], end = first, stop = pointers[row + 1];
        columns[stop - 1] = row;
        values[stop - 1] = diagonal[row];
        for (int32_t next = begin; next < stop; next++) {
            int32_t column = columns[next], at = end;
            double value = values[next];
            while (at > first && columns[at - 1] > column) at--;
            if (at > first && columns[at - 1] == column) {
                values[at - 1] += value;
                continue;
            }
            for (int32_t later = end++; later > at; later--) {
                columns[later] = columns[later - 1];
                values[later] = values[later - 1];
            }
            columns[at] = column;
            values[at] = value;
        }
        for (places[row] = first; columns[places[row]] != row;) places[row]++;
        begin = stop;
        pointers[row + 1] = end;
    }
}

/* Aggregation groups the unknowns of a network into those of a coarser one.
 *
 * An aggregate grows from a seed, each time by the free neighbour that is tied to it most firmly.
 * The measure of a tie is that of Napov and Notay's pairwise aggregation: the conductance between
 * the two parts, over the harmonic sum of their diagonals. On a uniform grid this gives cubes of
 * eight. It follows strong directions, and never joins two good conductors through a poor one. */

enum { MEMBERS = 8, DEPTH = 3, CANDIDATES = 96, FREE = -2, LEFT_OUT = -1 };

/* A uniform grid in 3D needs ties down to 0.21. */
static const double WEAKEST_TIE = 0.15;
/* The smoother alone deals with a row whose neighbours make up less than this share of it. */
static const double DOMINANT = 0.2;

typedef struct { int32_t row, depth; double conductance; } Candidate;

/* Fills in each row's aggregate, or -1, and returns the number of aggregates. `elsewhere` is each
 * row's conductance to other ranks, and `diagonal` is work space. */
int32_t aggregate(int32_t rows, const int32_t *pointers, const int32_t *columns,
                  const double *values, const double *elsewhere, double *diagonal, int32_t *owner)
{
    for (int32_t row = 0; row < rows; row++) {
        double others = elsewhere[row];
        for (int32_t at = pointers[row]; at < pointers[row + 1]; at++) {
            if (columns[at] == row) diagonal[row] = values[at];
            else others -= values[at];
        }
        owner[row] = others > DOMINANT * diagonal[row] ? FREE : LEFT_OUT;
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
                int32_t row = columns[at];
                if (owner[row] != FREE) continue;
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
            int32_t row = columns[at];
            if (owner[row] >= 0 && -values[at] > strongest) {
                strongest = -values[at];
                owner[seed] = owner[row];
            }
        }
        if (owner[seed] == count) count++;
    }
    return count;
}
