/* Converting short numbers to and from text without the C library, which is slow at it. */

/* These are in `src/machine/exports.rs`. The first two give 0 for what they leave to C. */
int russet_print_number(char *buffer, double number);
int russet_parse_number(const char *text, size_t len, double *number);
int russet_print_integer(char *buffer, long long number);

static inline void print_number(char *buffer, double number) {
    if (!russet_print_number(buffer, number)) {
        snprintf(buffer, LUAI_MAXNUMBER2STR, LUA_NUMBER_FMT, number);
    }
}

static inline double parse_number(const char *text, char **end) {
    size_t len = strnlen(text, LUAI_MAXNUMBER2STR);
    double number;
    if (!russet_parse_number(text, len, &number)) {
        return strtod(text, end);
    }

    *end = (char *)text + len;
    return number;
}

/* `sprintf`, for one item of `string.format`. Most items are a plain `%d`. */
static int format_item(char *buffer, const char *format, ...) {
    va_list items;
    va_start(items, format);

    int len;
    if (strcmp(format, "%" LUA_INTFRMLEN "d") == 0) {
        len = russet_print_integer(buffer, va_arg(items, LUA_INTFRM_T));
    } else {
        len = vsprintf(buffer, format, items);
    }

    va_end(items);
    return len;
}

#undef lua_number2str
#undef lua_str2number
#define lua_number2str print_number
#define lua_str2number parse_number
