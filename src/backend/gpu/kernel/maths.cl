// The functions of `base/maths`, operation for operation. That is where they are explained, and the constants come from there.

INLINE ulong mixed(ulong x) {
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9ul;
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebul;
    return x ^ (x >> 31);
}

#define GOLDEN 0x9e3779b97f4a7c15ul
INLINE ulong key_with(ulong key, ulong number) { return mixed(mixed(key + GOLDEN) ^ number); }
INLINE double uniform_of(ulong bits) { return as_double(0x3ff0000000000000ul | bits >> 12) - (1.0 - EPSILON / 2.0); }

#define DEFINE_FOR(type, smallest, below_one) \
    INLINE type polynomial_##type(type x, const type *terms, int count) { \
        const type square = x * x; \
        type top = terms[count - 1], next = terms[count - 2]; \
        UNROLL for (int k = count - 3; k >= 0; k--) { \
            const type sum = top * square + terms[k]; \
            top = next; \
            next = sum; \
        } \
        return next + x * top; \
    } \
    INLINE type flushed_##type(type x) { return fabs(x) < smallest ? (type)0 : x; } \
    INLINE type uniform_##type(ulong bits) { return fmin((type)uniform_of(bits), (type)below_one); }

#define SMALLEST_DOUBLE 2.2250738585072014e-308
#define SMALLEST_FLOAT 1.17549435e-38f
DEFINE_FOR(double, SMALLEST_DOUBLE, (1.0 - EPSILON / 2.0))
DEFINE_FOR(float, SMALLEST_FLOAT, 0.99999994f)

#define DEFINE_SERIES(type, name, list) \
    INLINE type name(type x) { \
        const type terms[] = list; \
        return polynomial_##type(x, terms, sizeof(terms) / sizeof(type)); \
    }
DEFINE_SERIES(double, exp_series, EXP_SERIES)
DEFINE_SERIES(double, sin_series, SIN_SERIES)
DEFINE_SERIES(double, cos_series, COS_SERIES)
DEFINE_SERIES(double, log_series, LOG_SERIES)
DEFINE_SERIES(double, centre_above, PROBIT_CENTRE_ABOVE)
DEFINE_SERIES(double, centre_below, PROBIT_CENTRE_BELOW)
DEFINE_SERIES(double, near_above, PROBIT_NEAR_ABOVE)
DEFINE_SERIES(double, near_below, PROBIT_NEAR_BELOW)
DEFINE_SERIES(double, far_above, PROBIT_FAR_ABOVE)
DEFINE_SERIES(double, far_below, PROBIT_FAR_BELOW)
DEFINE_SERIES(float, exp_series_float, EXP_SERIES_F32)
DEFINE_SERIES(float, log_series_float, LOG_SERIES_F32)

INLINE double scaled(double x, ulong exponent) { return as_double(as_ulong(x) + exponent); }

INLINE double split_exp(double x, ulong *exponent) {
    const double ln_2[] = LN_2_PARTS, rounded = x * LOG2_E + ROUNDER, k = rounded - ROUNDER;
    const double high = x - k * ln_2[0], low = k * ln_2[1], r = high - low;
    *exponent = as_ulong(rounded) << 52;
    return high + (r * r * exp_series(r) - low);
}

INLINE double exp_double(double x) {
    ulong exponent;
    const double range[] = EXP_RANGE, p = split_exp(x, &exponent);
    return x < range[0] ? 0.0 : x <= range[1] ? scaled(1.0 + p, exponent) : x * INFINITE;
}

INLINE double exp2_double(double x) {
    const double range[] = EXP2_RANGE, rounded = x + ROUNDER, r = (x - (rounded - ROUNDER)) * LN_2;
    const double value = scaled(1.0 + (r + r * r * exp_series(r)), as_ulong(rounded) << 52);
    return x < range[0] ? 0.0 : x < range[1] ? value : x * INFINITE;
}

INLINE double lowered_expm1(double x) {
    ulong exponent;
    const double p = split_exp(x, &exponent), power = scaled(1.0 / HEADROOM, exponent);
    return x < -40.0 ? -1.0 / HEADROOM : x < 717.0 ? power * p + (power - 1.0 / HEADROOM) : x * INFINITE;
}

INLINE double expm1_double(double x) { return fabs(x) < NEGLIGIBLE ? x : lowered_expm1(x) * HEADROOM; }

INLINE double exprel_double(double x) {
    return fabs(x) < NEGLIGIBLE ? 1.0 : lowered_expm1(x) / ((x > 1000.0 ? 1000.0 : x) * (1.0 / HEADROOM));
}

INLINE double tanh_double(double x) {
    const double grown = expm1_double(2.0 * (fabs(x) > 20.0 ? 20.0 : fabs(x)));
    const bool is_large = fabs(x) > 0.55;
    const double quotient = (is_large ? 2.0 : grown) / (grown + 2.0);
    return copysign(is_large ? 1.0 - quotient : 0.5 * (grown - grown * quotient), x);
}

INLINE double log_plus(double x, double small) {
    const double ln_2[] = LN_2_PARTS, two_52 = 4503599627370496.0;
    const bool is_subnormal = x < SMALLEST_DOUBLE;
    const ulong lowest = as_ulong(FRAC_1_SQRT_2);
    const ulong bits = as_ulong(x * (is_subnormal ? two_52 : 1.0)) + (as_ulong(1.0) - lowest);
    const double k = as_double(as_ulong(two_52) | bits >> 52) - (two_52 + (is_subnormal ? 1075.0 : 1023.0));
    const double f = as_double((bits & 0xffffffffffffful) + lowest) - 1.0, s = f / (2.0 + f);
    const double correction = s * (f - s * s * log_series(s * s));
    return k * ln_2[0] + (f - (correction - (k * ln_2[1] + small)));
}

INLINE double within_log_domain(double x, double value) {
    return x > 0.0 ? (x < INFINITE ? value : x) : x == 0.0 ? -INFINITE : NOT_A_NUMBER;
}

INLINE double log_double(double x) { return within_log_domain(x, log_plus(x, -0.0)); }

INLINE double log1p_double(double x) {
    const double sum = 1.0 + x, lost = x - (sum - 1.0);
    return fabs(x) < NEGLIGIBLE ? x : within_log_domain(sum, log_plus(sum, lost / sum));
}

INLINE double shifted_sin(double x, ulong quarters) {
    const double half_pi[] = HALF_PI_PARTS, rounded = x * FRAC_2_PI + ROUNDER, k = rounded - ROUNDER;
    const double first = (x - k * half_pi[0]) - k * half_pi[1], third = k * half_pi[2], fourth = k * half_pi[3];
    const double second = first - third, r = second - fourth, square = r * r;
    const double low = (((first - second) - third) + ((second - r) - fourth)) - k * half_pi[4];
    const double sine = r + (low - r * square * sin_series(square));
    const double cosine = 1.0 - (0.5 * square - (square * square * cos_series(square) - r * low));
    const ulong quadrant = as_ulong(rounded) + quarters, bits = as_ulong(quadrant & 1 ? cosine : sine);
    return fabs(x) <= 1e15 ? as_double(bits ^ (quadrant & 2) << 62) : NOT_A_NUMBER;
}

INLINE double sin_double(double x) { return fabs(x) < NEGLIGIBLE ? x : shifted_sin(x, 0); }
INLINE double cos_double(double x) { return shifted_sin(x, 1); }

OUTLINED double probit_double(double p) {
    const double centred = p - 0.5, tail = centred < 0.0 ? p : 1.0 - p;
    if (fabs(centred) <= 0.425) {
        const double r = 0.180625 - centred * centred;
        return copysign(centred * centre_above(r) / centre_below(r), centred);
    }
    const double depth = sqrt(-log_plus(tail, -0.0));
    const double size = depth <= 5.0 ? near_above(depth - 1.6) / near_below(depth - 1.6)
                                     : far_above(depth - 5.0) / far_below(depth - 5.0);
    return copysign(tail > 0.0 ? size : tail == 0.0 ? INFINITE : NOT_A_NUMBER, centred);
}

// The mean is from 0 to INVERTED_POISSON_MEAN.
OUTLINED double inverted_poisson(ulong bits, double mean) {
    const double quantile = uniform_of(bits);
    double term = exp_double(-mean), sum = term, count = 0.0;
    while (sum < quantile) {
        count += 1.0;
        term = term * mean / count;
        if (!(sum + term > sum)) break;
        sum += term;
    }
    return count;
}

INLINE float split_exp_float(float x, uint *exponent) {
    const float ln_2[] = LN_2_PARTS_F32, rounded = x * LOG2_E_F32 + ROUNDER_F32, k = rounded - ROUNDER_F32;
    const float high = x - k * ln_2[0], low = k * ln_2[1], r = high - low;
    *exponent = as_uint(rounded) << 23;
    return high + (r * r * exp_series_float(r) - low);
}

INLINE float exp_float(float x) {
    uint exponent;
    const float range[] = EXP_RANGE_F32, p = split_exp_float(x, &exponent);
    return x < range[0] ? 0.0f : x <= range[1] ? as_float(as_uint(1.0f + p) + exponent) : x * (float)INFINITE;
}

INLINE float exprel_float(float x) {
    uint exponent;
    const float lower = (float)(1.0 / HEADROOM), p = split_exp_float(x, &exponent);
    const float power = as_float(as_uint(lower) + exponent);
    const float lowered = x < -20.0f ? -lower : x < 94.0f ? power * p + (power - lower) : x * (float)INFINITE;
    return fabs(x) < EPSILON_F32 / 8.0f ? 1.0f : lowered / ((x > 100.0f ? 100.0f : x) * lower);
}

INLINE float log_float(float x) {
    const float ln_2[] = LN_2_PARTS_F32, two_23 = 8388608.0f;
    const bool is_subnormal = x < SMALLEST_FLOAT;
    const uint lowest = as_uint(FRAC_1_SQRT_2_F32);
    const uint bits = as_uint(x * (is_subnormal ? two_23 : 1.0f)) + (as_uint(1.0f) - lowest);
    const float k = as_float(as_uint(two_23) | bits >> 23) - (two_23 + (is_subnormal ? 150.0f : 127.0f));
    const float f = as_float((bits & 0x7fffff) + lowest) - 1.0f, s = f / (2.0f + f);
    const float correction = s * (f - s * s * log_series_float(s * s));
    const float value = k * ln_2[0] + (f - (correction - k * ln_2[1]));
    return x > 0.0f ? (x < (float)INFINITE ? value : x) : (float)(x == 0.0f ? -INFINITE : NOT_A_NUMBER);
}

INLINE bool are_same(double a, double b, double margin) {
    return a == b || fabs(a - b) <= margin + ROUNDING * fmin(fabs(a), fabs(b));
}

INLINE double whole(double ratio, double margin) {
    return are_same(ratio, round(ratio), fmin(margin, WIDEST_MARGIN)) ? round(ratio) + 0.0 : ratio;
}

INLINE double recovered(double stored, double steps_per_ms) {
    const double on_grid = round(stored * steps_per_ms) / steps_per_ms;
    return (double)(float)on_grid == stored && !are_same(on_grid, stored, 0.0) ? on_grid : stored;
}

INLINE bool is_index(double index, uint length) { return index >= 0.0 && index < length && floor(index) == index; }

INLINE double look_up(FOREIGN __global const double *table, uint length, double index) {
    return is_index(index, length) ? table[(uint)index] : NOT_A_NUMBER;
}

// As Rust converts: what is out of range becomes the nearest, and what is not a number 0.
INLINE ulong saturated(double x) { return x >= 18446744073709551616.0 ? ~0ul : x > 0.0 ? (ulong)x : 0; }
