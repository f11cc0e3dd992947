/* The library of strings, with a plain search that stays quick where the first byte is common. */

typedef char Block __attribute__((vector_size(16)));

/* Whether any of a block's worth of places has `first`, and has `last` so many bytes later. */
static inline int has_both_ends(const char *text, char first, char last, size_t distance) {
    Block firsts;
    Block lasts;
    memcpy(&firsts, text, sizeof(Block));
    memcpy(&lasts, text + distance, sizeof(Block));

    Block matches = (Block)((firsts == first) & (lasts == last));
    unsigned long long halves[2];
    memcpy(halves, &matches, sizeof(Block));
    return (halves[0] | halves[1]) != 0;
}

/* The first of `count` places where both ends of a needle match. `distance` is between its ends. */
static const char *find_ends(const char *text, size_t count, const char *needle, size_t distance) {
    const char *end = text + count;
    char first = needle[0];
    char last = needle[distance];

    while ((text = memchr(text, first, end - text)) != NULL) {
        size_t left = end - text;
        size_t places = left < sizeof(Block) ? left : sizeof(Block);

        if (places < sizeof(Block) || has_both_ends(text, first, last, distance)) {
            for (size_t place = 0; place < places; place += 1) {
                if (text[place + distance] == last && text[place] == first) {
                    return text + place;
                }
            }
        }
        text += places;
    }
    return NULL;
}

/* Only `lmemfind` calls this. `s2` is its needle, and `l2` is one less than the needle's length. */
#undef memchr
#define memchr(text, first, count) find_ends(text, count, s2, l2)
#include "lstrlib.c"
#undef memchr
