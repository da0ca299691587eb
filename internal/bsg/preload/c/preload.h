// The library that "osdtarget exec" preloads. paths.c leads the program into a made-up /dev and
// /sys, where the device is a socket, and device.c turns bsg calls into messages on that socket.
#define _GNU_SOURCE
#undef _FORTIFY_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <stdbool.h>
#include <sys/types.h>

// WRAP starts the definition of a function that stands in for the C library's. It has another
// name in C, so that it cannot clash with the declarations and macros of the headers.
#define WRAP(type, name, parameters)                                                        \
	__attribute__((visibility("default"))) type wrap_##name parameters __asm__(#name); \
	type wrap_##name parameters

// NEXT is the function that a wrapper stands in for.
#define NEXT(name)                                                        \
	({                                                                \
		static void *_Atomic next;                                \
		if (!next)                                                \
			next = dlsym(RTLD_NEXT, #name);                   \
		(__typeof__(&wrap_##name))(void *)next;                   \
	})

static inline int fail(int error)
{
	errno = error;
	return -1;
}

// tree_root is the folder that holds the made-up tree, or "" outside "osdtarget exec".
const char *tree_root(void);
// socket_path is where the bridge listens.
const char *socket_path(void);
// open_device returns a new descriptor for the device. Of the flags, O_CLOEXEC and O_NONBLOCK count.
int open_device(int flags);
// is_device reports whether a descriptor came from open_device. It leaves errno alone.
bool is_device(int fd);
