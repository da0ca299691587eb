// cselect MIN MAX is a function that keeps the bytes from MIN to MAX, as the
// built-in select does.
//
//   osdtarget fn register cselect.c
//   osdtarget fn run cselect samples -- 0 1

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

// Every read() and write() leaves the sandbox, so they are large and skip stdio.
static unsigned char block[256 << 10];

// The caller gets the end of standard error as the reason for a nonzero status.
static void fail(const char *reason) {
  fputs(reason, stderr);
  exit(1);
}

static unsigned bound(const char *text) {
  char *end;
  unsigned long long value = strtoull(text, &end, 10);
  if (end == text || *end || value > 255) fail("a bound is a number from 0 to 255");
  return value;
}

// keep moves the wanted bytes to the front of the block, and returns their end.
// It stores every byte and steps on only after a wanted one, because on random
// data a branch would be mispredicted again and again. Inlined in main, the loop
// would compete for registers with all else there.
__attribute__((noinline)) static unsigned char *keep(size_t length, unsigned min, unsigned span) {
  unsigned char *out = block;
#pragma clang loop unroll_count(8)
  for (size_t i = 0; i < length; i++) {
    unsigned value = block[i];
    *out = value;
    out += value - min <= span; // below min, the difference wraps around
  }
  return out;
}

int main(int argc, char **argv) {
  if (argc != 3) fail("cselect takes MIN MAX");
  unsigned min = bound(argv[1]), max = bound(argv[2]);
  if (min > max) return 0;

  ssize_t length;
  while ((length = read(STDIN_FILENO, block, sizeof block)) > 0) {
    unsigned char *end = keep(length, min, max - min);
    for (unsigned char *next = block; next < end;) {
      ssize_t written = write(STDOUT_FILENO, next, end - next);
      if (written < 0) fail("cannot write");
      next += written;
    }
  }
  if (length < 0) fail("cannot read");
  return 0;
}
