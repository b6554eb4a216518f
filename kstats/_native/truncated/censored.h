/* Weighted points in the box of one censored row, and the sums of their products. */
#include "truncated/draws.h"

#ifndef KSTATS_CENSORED_H
#define KSTATS_CENSORED_H

#define RUN (2 * BLOCK) /* points that are summed together: the length of each row below */
#define TILE_ROWS 3
#define TILE_COLUMNS 4

/* Steele, Lea and Flood's SplitMix64: the word at any position of the stream of a key. */
static inline uint64_t random_word(uint64_t key, uint64_t position) {
    uint64_t z = key + (position + 1) * 0x9E3779B97F4A7C15u;
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9u;
    z = (z ^ z >> 27) * 0x94D049BB133111EBu;
    return z ^ z >> 31;
}

/* An odd multiple of 2^-53 within (0, 1), with the digits flipped that are set in the word. */
static inline double flipped(double uniform, uint64_t word) {
    const double below_one = 1 - 0x1p-53;
    double value = uniform + below_one;
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    bits ^= word >> 12;
    memcpy(&value, &bits, sizeof bits);
    return value - below_one;
}

#endif

#define EACH_VECTOR for (int i = 0; i < RUN; i += KS_LANES)

/* Draw a run of points from `count` rows of uniforms, each under a digital shift that `key` gives.
 * `shifted` is where the block reads them, and its log weights become weights over the bound. */
static void KS(draw_run)(Block block, const double *uniforms, ptrdiff_t stride, int count,
                         uint64_t key, double log_bound, double *shifted) {
    double *weights = block.log_weights;
    for (int k = 0; k < count; k++) {
        const uint64_t word = random_word(key, k);
        for (int i = 0; i < RUN; i++)
            shifted[k * RUN + i] = flipped(uniforms[k * stride + i], word);
    }
    EACH_VECTOR v_store(weights + i, v_set(-log_bound));
    for (int first = 0; first < RUN; first += BLOCK) {
        KS(draw)(&block);
        block.uniforms += BLOCK, block.points += BLOCK, block.log_weights += BLOCK;
    }
    EACH_VECTOR v_store(weights + i, v_exp_flushed(v_load(weights + i), -680));
}

/* out[r][c] += Σ factor·left[r]·right[c]. Whole tiles of `left` and `right` must be readable. */
KS_INLINE void KS(add_products)(const double *factor, const double *left, int rows,
                                const double *right, int columns, double *out, ptrdiff_t stride) {
    double scaled[TILE_ROWS][RUN];
    for (int top = 0; top < rows; top += TILE_ROWS) {
        for (int r = 0; r < TILE_ROWS; r++)
            EACH_VECTOR
                v_store(scaled[r] + i, v_load(factor + i) * v_load(left + (top + r) * RUN + i));
        for (int first = 0; first < columns; first += TILE_COLUMNS) {
            vec sum[TILE_ROWS][TILE_COLUMNS] = {0};
            EACH_VECTOR {
                KS_UNROLLED for (int c = 0; c < TILE_COLUMNS; c++) {
                    const vec other = v_load(right + (first + c) * RUN + i);
                    KS_UNROLLED for (int r = 0; r < TILE_ROWS; r++)
                        sum[r][c] = v_fma(v_load(scaled[r] + i), other, sum[r][c]);
                }
            }
            KS_UNROLLED for (int r = 0; r < TILE_ROWS; r++) {
                KS_UNROLLED for (int c = 0; c < TILE_COLUMNS; c++)
                    if (top + r < rows && first + c < columns)
                        out[(top + r) * stride + first + c] += v_total(sum[r][c]);
            }
        }
    }
}

/* sums[j][k] += Σ weights·y[j]·y[k] for j ≤ k < count, in rows of `count`. */
static void KS(add_squares)(const double *weights, const double *y, int count, double *sums) {
    for (int j = 0; j < count; j += TILE_ROWS) {
        const int rows = count - j < TILE_ROWS ? count - j : TILE_ROWS;
        const double *from = y + j * RUN;
        KS(add_products)(weights, from, rows, from, count - j, sums + j * count + j, count);
    }
}

/* The same for y[j]·y[k]·y[l]·y[m], j ≤ k ≤ l ≤ m < count. The sums are a square matrix. Its
 * rows are the pairs (j, k) in the order of k, and its columns the pairs (l, m) in the order of l.
 * `pairs` is work space, with a row for each. */
static void KS(add_fourth_powers)(const double *weights, const double *y, int count, double *pairs,
                                  double *sums) {
    const int size = count * (count + 1) / 2;
    double factor[RUN], *pair = pairs;
    for (int l = 0; l < count; l++)
        for (int m = l; m < count; m++, pair += RUN)
            EACH_VECTOR v_store(pair + i, v_load(y + l * RUN + i) * v_load(y + m * RUN + i));
    for (int k = 0, first = 0; k < count; first += count - k, k++) {
        EACH_VECTOR v_store(factor + i, v_load(weights + i) * v_load(y + k * RUN + i));
        double *out = sums + (ptrdiff_t)k * (k + 1) / 2 * size + first;
        KS(add_products)(factor, y, k + 1, pairs + first * RUN, size - first, out, size);
    }
}

#undef EACH_VECTOR
