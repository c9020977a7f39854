// The operations whose rounding IEEE 754 fixes, and which a card may get wrong for speed. `exactness.rs` judges them.

#define EACH_OPERATION(results, a, b, c) \
    (results)[0] = a / b; \
    (results)[1] = sqrt(a); \
    (results)[2] = a * b + c; \
    (results)[3] = a * c; \
    (results)[4] = a + b

KERNEL(THREADS) run(__global double *numbers) {
    __global double *own = numbers + (get_group_id(0) * THREADS + get_local_id(0)) * NUMBERS;
    const double a = own[0], b = own[1], c = own[2];
    const float x = (float)own[3], y = (float)own[4], z = (float)own[5];
    EACH_OPERATION(own, a, b, c);
    EACH_OPERATION(own + 5, x, y, z);
}
