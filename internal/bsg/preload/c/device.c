// Calls on the device's descriptor, which is a SOCK_SEQPACKET connection to the bridge.
//
// A command is a file in memory. Its descriptor goes to the bridge in one message, and comes back
// in another once the file has the result. Messages are atomic and nothing is kept here, so threads,
// fork, exec, dup, close, fcntl and poll all work with no help.
#include "preload.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/bsg.h>
#include <scsi/sg.h>
#include <stdarg.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <unistd.h>

#define MAX_TRANSFER (65 << 20) // scsi.MaxTransfer
#define SG_VERSION 30527        // what bsg reported

// A command's file holds this, Data-Out, Data-In, and the iovecs of Data-In. command.go has the same layout.
struct command {
	struct sg_io_v4 io;
	uint32_t out_len, in_len; // the lengths in io, or less if the iovecs hold less
	uint8_t cdb[260], sense[252];
};

static void *pointer(uint64_t address) { return (void *)(uintptr_t)address; }

static size_t smaller(size_t a, size_t b) { return a < b ? a : b; }

// closing closes a descriptor and passes a result on, with its errno.
static int closing(int fd, int result)
{
	int error = errno;
	close(fd);
	errno = error;
	return result;
}

int open_device(int flags)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	memcpy(address.sun_path, socket_path(), smaller(strlen(socket_path()), sizeof address.sun_path - 1));
	int fd = socket(AF_UNIX, SOCK_SEQPACKET | (flags & O_CLOEXEC ? SOCK_CLOEXEC : 0), 0);
	if (fd < 0)
		return -1;
	// The bridge's greeting says that it will see to whatever is sent, even if we exit at once.
	char greeting;
	if (TEMP_FAILURE_RETRY(connect(fd, (struct sockaddr *)&address, sizeof address)) || TEMP_FAILURE_RETRY(recv(fd, &greeting, 1, 0)) != 1)
		return closing(fd, fail(ENXIO));
	if (flags & O_NONBLOCK && fcntl(fd, F_SETFL, O_NONBLOCK))
		return closing(fd, -1);
	return fd;
}

bool is_device(int fd)
{
	struct sockaddr_un peer = {0};
	socklen_t size = sizeof peer - 1;
	int error = errno;
	bool is_local = !getpeername(fd, (struct sockaddr *)&peer, &size) && peer.sun_family == AF_UNIX;
	errno = error;
	return is_local && peer.sun_path[0] && !strcmp(peer.sun_path, socket_path());
}

// moved turns a short transfer into an error. The kernel does all copying, so a bad pointer is EFAULT, not a crash.
static int moved(ssize_t count, size_t wanted)
{
	return count < 0 ? -1 : (size_t)count < wanted ? fail(EFAULT) : 0;
}

static int store(int file, const void *from, size_t size, off_t offset) { return moved(pwrite(file, from, size, offset), size); }

static int load(int file, void *to, size_t size, off_t offset) { return moved(pread(file, to, size, offset), size); }

// capacity is how much of a transfer its buffer holds, flat or as iovecs.
static uint32_t capacity(uint64_t buffer, uint32_t iovec_count, uint32_t length)
{
	const struct iovec *parts = pointer(buffer);
	size_t sum = 0;
	for (uint32_t i = 0; i < iovec_count; i++)
		sum += smaller(parts[i].iov_len, length);
	return iovec_count ? smaller(sum, length) : length;
}

static int store_data_out(int file, const struct command *c)
{
	struct iovec flat = {.iov_base = pointer(c->io.dout_xferp), .iov_len = c->out_len};
	const struct iovec *part = c->io.dout_iovec_count ? pointer(c->io.dout_xferp) : &flat;
	for (size_t done = 0; done < c->out_len; part++) {
		size_t size = smaller(part->iov_len, c->out_len - done);
		if (store(file, part->iov_base, size, sizeof *c + done))
			return -1;
		done += size;
	}
	return 0;
}

static off_t data_in_offset(const struct command *c) { return sizeof *c + c->out_len; }

static off_t iovecs_offset(const struct command *c) { return data_in_offset(c) + c->in_len; }

static int load_data_in(int file, const struct command *c)
{
	size_t length = c->io.din_xfer_len - c->io.din_resid;
	struct iovec part = {.iov_base = pointer(c->io.din_xferp), .iov_len = length};
	for (size_t done = 0, i = 0; done < length; i++) {
		if (c->io.din_iovec_count && load(file, &part, sizeof part, iovecs_offset(c) + i * sizeof part))
			return -1;
		size_t size = smaller(part.iov_len, length - done);
		if (load(file, part.iov_base, size, data_in_offset(c) + done))
			return -1;
		done += size;
	}
	return 0;
}

// pack checks a command and writes it to its file.
static int pack(int file, const struct sg_io_v4 *given)
{
	struct command c = {0};
	struct sg_io_v4 *io = &c.io;
	if (store(file, given, sizeof *io, 0) || load(file, io, sizeof *io, 0))
		return -1;
	bool is_scsi = io->guard == 'Q' && io->protocol == BSG_PROTOCOL_SCSI && io->subprotocol == BSG_SUB_PROTOCOL_SCSI_CMD;
	bool has_cdb = io->request_len > 0 && io->request_len <= sizeof c.cdb;
	bool lengths_fit = io->dout_xfer_len <= MAX_TRANSFER && io->din_xfer_len <= MAX_TRANSFER;
	bool iovecs_fit = io->dout_iovec_count <= IOV_MAX && io->din_iovec_count <= IOV_MAX;
	if (!is_scsi || !has_cdb || !lengths_fit || !iovecs_fit)
		return fail(EINVAL);
	size_t out_iovecs = io->dout_xfer_len ? io->dout_iovec_count : 0, in_iovecs = io->din_xfer_len ? io->din_iovec_count : 0;
	// Storing the iovecs shows that they can be read.
	if (store(file, pointer(io->dout_xferp), out_iovecs * sizeof(struct iovec), 0) ||
	    store(file, pointer(io->din_xferp), in_iovecs * sizeof(struct iovec), 0))
		return -1;
	if (store(file, pointer(io->request), io->request_len, 0) || load(file, c.cdb, io->request_len, 0))
		return -1;
	c.out_len = capacity(io->dout_xferp, out_iovecs, io->dout_xfer_len);
	c.in_len = capacity(io->din_xferp, in_iovecs, io->din_xfer_len);
	if (store(file, &c, sizeof c, 0) || store_data_out(file, &c))
		return -1;
	// The program may reuse its array of iovecs before it reads the result.
	return store(file, pointer(io->din_xferp), in_iovecs * sizeof(struct iovec), iovecs_offset(&c));
}

// unpack gives the result in a command's file to the program.
static int unpack(int file, struct sg_io_v4 *result)
{
	struct command c;
	if (load(file, &c, sizeof c, 0) || load_data_in(file, &c))
		return -1;
	if (load(file, pointer(c.io.response), c.io.response_len, __builtin_offsetof(struct command, sense)))
		return -1;
	return load(file, result, sizeof *result, 0);
}

// A message is one byte that carries one descriptor.
struct message {
	struct msghdr header;
	struct iovec part;
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
	char byte;
};

static void prepare(struct message *m)
{
	*m = (struct message){
		.header = {.msg_iov = &m->part, .msg_iovlen = 1, .msg_control = m->control, .msg_controllen = sizeof m->control},
		.part = {.iov_base = &m->byte, .iov_len = 1},
	};
}

// gone reports the end of the bridge as a device that was removed, and passes any other error on.
static int gone(void) { return errno == EPIPE || errno == ECONNRESET ? fail(ENODEV) : -1; }

static int submit(int fd, const struct sg_io_v4 *io)
{
	int file = memfd_create("osd-command", MFD_CLOEXEC);
	if (file < 0)
		return -1;
	if (pack(file, io))
		return closing(file, -1);
	struct message m;
	prepare(&m);
	struct cmsghdr *rights = CMSG_FIRSTHDR(&m.header);
	*rights = (struct cmsghdr){.cmsg_len = CMSG_LEN(sizeof file), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
	memcpy(CMSG_DATA(rights), &file, sizeof file);
	return closing(file, TEMP_FAILURE_RETRY(sendmsg(fd, &m.header, MSG_NOSIGNAL)) < 0 ? gone() : 0);
}

static int collect(int fd, struct sg_io_v4 *io)
{
	struct message m;
	prepare(&m);
	ssize_t count = recvmsg(fd, &m.header, MSG_CMSG_CLOEXEC);
	if (count <= 0)
		return count ? gone() : fail(ENODEV);
	struct cmsghdr *rights = CMSG_FIRSTHDR(&m.header);
	if (!rights || m.header.msg_flags & MSG_CTRUNC)
		return fail(EMFILE);
	int file;
	memcpy(&file, CMSG_DATA(rights), sizeof file);
	return closing(file, unpack(file, io));
}

// run_alone uses a connection of its own, so that its result is not mixed with those that read awaits.
static int run_alone(struct sg_io_v4 *io)
{
	int fd = open_device(O_CLOEXEC);
	if (fd < 0)
		return errno == ENXIO ? fail(ENODEV) : -1;
	return closing(fd, submit(fd, io) ? -1 : TEMP_FAILURE_RETRY(collect(fd, io)));
}

enum direction { SUBMIT, COLLECT };

// transfer is read, write and their vector forms: each buffer holds a whole number of commands.
static ssize_t transfer(int fd, enum direction direction, const struct iovec *parts, int count)
{
	const size_t size = sizeof(struct sg_io_v4);
	ssize_t done = 0;
	for (const struct iovec *part = parts; part < parts + count; part++) {
		if (part->iov_len % size)
			return done ? done : fail(EINVAL);
		for (size_t offset = 0; offset < part->iov_len; offset += size, done += size) {
			void *io = (char *)part->iov_base + offset;
			if (direction == SUBMIT ? submit(fd, io) : collect(fd, io))
				return done ? done : -1;
		}
	}
	return done;
}

WRAP(ssize_t, write, (int fd, const void *buffer, size_t size))
{
	struct iovec whole = {.iov_base = (void *)buffer, .iov_len = size};
	return is_device(fd) ? transfer(fd, SUBMIT, &whole, 1) : NEXT(write)(fd, buffer, size);
}

WRAP(ssize_t, read, (int fd, void *buffer, size_t size))
{
	struct iovec whole = {.iov_base = buffer, .iov_len = size};
	return is_device(fd) ? transfer(fd, COLLECT, &whole, 1) : NEXT(read)(fd, buffer, size);
}

WRAP(ssize_t, __read_chk, (int fd, void *buffer, size_t size, size_t room))
{
	return size <= room && is_device(fd) ? wrap_read(fd, buffer, size) : NEXT(__read_chk)(fd, buffer, size, room);
}

WRAP(ssize_t, writev, (int fd, const struct iovec *parts, int count))
{
	return is_device(fd) ? transfer(fd, SUBMIT, parts, count) : NEXT(writev)(fd, parts, count);
}

WRAP(ssize_t, readv, (int fd, const struct iovec *parts, int count))
{
	return is_device(fd) ? transfer(fd, COLLECT, parts, count) : NEXT(readv)(fd, parts, count);
}

WRAP(int, ioctl, (int fd, unsigned long request, ...))
{
	va_list rest;
	va_start(rest, request);
	void *argument = va_arg(rest, void *);
	va_end(rest);
	switch (is_device(fd) ? (unsigned)request : 0) {
	case SG_IO:
		return run_alone(argument);
	case SG_GET_VERSION_NUM:
		if (!argument)
			return fail(EFAULT);
		*(int *)argument = SG_VERSION;
		return 0;
	case SG_SET_COMMAND_Q: // commands are always queued
		return 0;
	default:
		return NEXT(ioctl)(fd, request, argument);
	}
}
