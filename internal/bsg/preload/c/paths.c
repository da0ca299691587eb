// Calls that take a path. Those of the device lead into the made-up tree, and all others pass.
#include "preload.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <sys/un.h>
#include <unistd.h>

#define NAME "9999:0:0:0" // as in tree.go
#define DEVICE_MAJOR 260  // the one that Linux gave to OSDs
#define LONGEST_PATH 512  // in the made-up tree; short, because it takes stack in every call

static char root[sizeof(struct sockaddr_un)], listener[sizeof root + sizeof "/socket"];

// The constructor runs before the program can change its environment.
__attribute__((constructor)) static void read_environment(void)
{
	const char *folder = getenv("OSDTARGET_EXEC_ROOT");
	if (root[0] || !folder || strlen(folder) >= sizeof root)
		return;
	strcpy(stpcpy(listener, folder), "/socket");
	strcpy(root, folder);
}

const char *tree_root(void)
{
	if (!root[0])
		read_environment(); // another library's constructor may run before ours
	return root;
}

const char *socket_path(void)
{
	tree_root();
	return listener;
}

// skip_separators passes over slashes, and over "." between them.
static const char *skip_separators(const char *path)
{
	while (path[0] == '/') {
		path++;
		if (path[0] == '.' && (path[1] == '/' || !path[1]))
			path++;
	}
	return path;
}

// below returns what follows a folder in a path, or NULL if the path is outside it.
static const char *below(const char *path, const char *folder)
{
	for (; *folder; folder++) {
		if (*path != *folder)
			return NULL;
		path = *path == '/' ? skip_separators(path) : path + 1;
	}
	return *path == '/' || !*path ? skip_separators(path) : NULL;
}

static bool is_made_up(const char *path)
{
	static const char *const trees[] = {
		"/dev/osd0", "/dev/bsg/" NAME, "/sys/class/scsi_osd", "/sys/class/scsi_device/" NAME, "/sys/class/bsg/" NAME,
	};
	for (size_t i = 0; i < sizeof trees / sizeof *trees; i++)
		if (below(path, trees[i]))
			return true;
	// The folder is ours, but a real device in it can still be opened by name.
	const char *entry = below(path, "/dev/bsg");
	return entry && (!*entry || !strcmp(entry, ".."));
}

static const char *redirect(const char *path, char *buffer)
{
	if (!path || !is_made_up(path) || strlen(tree_root()) + strlen(path) >= LONGEST_PATH)
		return path;
	strcpy(stpcpy(buffer, tree_root()), path);
	return buffer;
}

#define REDIRECT(path) redirect(path, (char[LONGEST_PATH]){""})

static int kernel_stat(int folder, const char *path, struct stat *status, int flags)
{
	return syscall(SYS_newfstatat, folder, path, status, flags);
}

// is_node reports whether a file is one of the device's nodes, which are hard links to the socket.
static bool is_node(mode_t mode, dev_t device, ino_t inode)
{
	struct stat ours;
	int error = errno;
	bool same = S_ISSOCK(mode) && !kernel_stat(AT_FDCWD, socket_path(), &ours, 0) && ours.st_dev == device && ours.st_ino == inode;
	errno = error;
	return same;
}

// refused_node reports whether an open has just failed because its file is the device's.
// Asking only then also catches relative paths and symbolic links.
static bool refused_node(int folder, const char *path)
{
	struct stat file;
	return errno == ENXIO && !kernel_stat(folder, path, &file, 0) && is_node(file.st_mode, file.st_dev, file.st_ino);
}

static int opened(int fd, int folder, const char *path, int flags)
{
	return fd < 0 && refused_node(folder, path) ? open_device(flags) : fd;
}

// MODE is the optional last argument of open.
#define MODE(flags)                                                        \
	({                                                                 \
		va_list rest;                                              \
		va_start(rest, flags);                                     \
		bool creates = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE; \
		mode_t mode = creates ? va_arg(rest, mode_t) : 0;          \
		va_end(rest);                                              \
		mode;                                                      \
	})

// OPEN wraps a function, given the folder that its path starts from and the arguments to pass on.
#define OPEN(name, parameters, folder, ...)                                  \
	WRAP(int, name, parameters)                                          \
	{                                                                    \
		path = REDIRECT(path);                                       \
		return opened(NEXT(name)(__VA_ARGS__), folder, path, flags); \
	}

OPEN(open, (const char *path, int flags, ...), AT_FDCWD, path, flags, MODE(flags))
OPEN(open64, (const char *path, int flags, ...), AT_FDCWD, path, flags, MODE(flags))
OPEN(openat, (int at, const char *path, int flags, ...), at, at, path, flags, MODE(flags))
OPEN(openat64, (int at, const char *path, int flags, ...), at, at, path, flags, MODE(flags))
OPEN(__open_2, (const char *path, int flags), AT_FDCWD, path, flags)
OPEN(__open64_2, (const char *path, int flags), AT_FDCWD, path, flags)
OPEN(__openat_2, (int at, const char *path, int flags), at, at, path, flags)
OPEN(__openat64_2, (int at, const char *path, int flags), at, at, path, flags)

static FILE *stream_opened(FILE *stream, const char *path, const char *mode)
{
	if (stream || !refused_node(AT_FDCWD, path))
		return stream;
	int fd = open_device(strchr(mode, 'e') ? O_CLOEXEC : 0);
	stream = fd < 0 ? NULL : fdopen(fd, mode);
	if (fd >= 0 && !stream)
		close(fd);
	return stream;
}

#define FOPEN(name)                                                       \
	WRAP(FILE *, name, (const char *path, const char *mode))          \
	{                                                                 \
		path = REDIRECT(path);                                    \
		return stream_opened(NEXT(name)(path, mode), path, mode); \
	}

FOPEN(fopen)
FOPEN(fopen64)

// described makes the device look like one in the result of a stat. fd is -1 unless that was of a descriptor.
static int described(int result, int fd, struct stat *file)
{
	if (result || !S_ISSOCK(file->st_mode))
		return result;
	if (is_node(file->st_mode, file->st_dev, file->st_ino) || is_device(fd)) {
		file->st_mode = S_IFCHR | S_IRUSR | S_IWUSR;
		file->st_rdev = makedev(DEVICE_MAJOR, 0);
	}
	return 0;
}

// Programs built before glibc 2.33 call the names with an x, which later versions hide from dlsym.
#define OLD_STAT(name, parameters, at, path, flags) \
	WRAP(int, name, parameters) { return described(kernel_stat(at, REDIRECT(path), file, flags), at, file); }
#define STAT(name, parameters, fd, ...) \
	WRAP(int, name, parameters) { return described(NEXT(name)(__VA_ARGS__), fd, file); }
#define STAT_FAMILY(bits)                                                                                                       \
	STAT(stat##bits, (const char *path, struct stat *file), -1, REDIRECT(path), file)                                       \
	STAT(lstat##bits, (const char *path, struct stat *file), -1, REDIRECT(path), file)                                      \
	STAT(fstat##bits, (int fd, struct stat *file), fd, fd, file)                                                            \
	STAT(fstatat##bits, (int at, const char *path, struct stat *file, int flags), at, at, REDIRECT(path), file, flags)      \
	OLD_STAT(__xstat##bits, (int version, const char *path, struct stat *file), AT_FDCWD, path, 0)                          \
	OLD_STAT(__lxstat##bits, (int version, const char *path, struct stat *file), AT_FDCWD, path, AT_SYMLINK_NOFOLLOW)       \
	OLD_STAT(__fxstat##bits, (int version, int fd, struct stat *file), fd, "", AT_EMPTY_PATH)                               \
	OLD_STAT(__fxstatat##bits, (int version, int at, const char *path, struct stat *file, int flags), at, path, flags)

STAT_FAMILY()
STAT_FAMILY(64)

#ifdef STATX_TYPE
WRAP(int, statx, (int at, const char *path, int flags, unsigned mask, struct statx *file))
{
	int result = NEXT(statx)(at, REDIRECT(path), flags, mask, file);
	if (result || !S_ISSOCK(file->stx_mode))
		return result;
	struct stat brief = {
		.st_mode = file->stx_mode,
		.st_dev = makedev(file->stx_dev_major, file->stx_dev_minor),
		.st_ino = file->stx_ino,
	};
	described(0, at, &brief);
	file->stx_mode = brief.st_mode;
	file->stx_rdev_major = major(brief.st_rdev);
	return 0;
}
#endif

// PASS wraps a function that needs nothing but its path changed.
#define PASS(type, name, parameters, ...) \
	WRAP(type, name, parameters) { return NEXT(name)(__VA_ARGS__); }

PASS(DIR *, opendir, (const char *path), REDIRECT(path))
PASS(int, scandir, (const char *path, void *list, void *filter, void *order), REDIRECT(path), list, filter, order)
PASS(int, scandir64, (const char *path, void *list, void *filter, void *order), REDIRECT(path), list, filter, order)
PASS(int, chdir, (const char *path), REDIRECT(path))
PASS(int, access, (const char *path, int mode), REDIRECT(path), mode)
PASS(int, eaccess, (const char *path, int mode), REDIRECT(path), mode)
PASS(int, euidaccess, (const char *path, int mode), REDIRECT(path), mode)
PASS(int, faccessat, (int at, const char *path, int mode, int flags), at, REDIRECT(path), mode, flags)
PASS(ssize_t, readlink, (const char *path, char *link, size_t size), REDIRECT(path), link, size)
PASS(ssize_t, readlinkat, (int at, const char *path, char *link, size_t size), at, REDIRECT(path), link, size)
PASS(ssize_t, getxattr, (const char *path, const char *name, void *value, size_t size), REDIRECT(path), name, value, size)
PASS(ssize_t, lgetxattr, (const char *path, const char *name, void *value, size_t size), REDIRECT(path), name, value, size)
