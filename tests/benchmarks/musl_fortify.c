/* What Debian's OpenSSL, zlib and bzip2 ask of glibc, and musl lacks. */
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define FORMAT(call) \
	va_list list; va_start(list, format); int n = call; va_end(list); return n

void *__memcpy_chk(void *to, const void *from, size_t n) { return memcpy(to, from, n); }
void *__memset_chk(void *to, int byte, size_t n) { return memset(to, byte, n); }
char *__strcat_chk(char *to, const char *from) { return strcat(to, from); }
long __fdelt_chk(long fd) { return fd / (8 * sizeof(long)); }
void __syslog_chk(void) {}

int __vfprintf_chk(FILE *to, int flag, const char *format, va_list list)
{ return vfprintf(to, format, list); }
int __vsnprintf_chk(char *to, size_t size, int flag, size_t room, const char *format, va_list list)
{ return vsnprintf(to, size, format, list); }
int __fprintf_chk(FILE *to, int flag, const char *format, ...)
{ FORMAT(vfprintf(to, format, list)); }
int __sprintf_chk(char *to, int flag, size_t room, const char *format, ...)
{ FORMAT(vsprintf(to, format, list)); }
int __snprintf_chk(char *to, size_t size, int flag, size_t room, const char *format, ...)
{ FORMAT(vsnprintf(to, size, format, list)); }

/* For OpenSSL's asynchronous jobs, which Python does not use. */
int getcontext(void) { return -1; }
int setcontext(void) { return -1; }
void makecontext(void) {}
