// probe finds and calls the device in each way that OSD programs do. Its argument names one check.
#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/bsg.h>
#include <poll.h>
#include <pthread.h>
#include <scsi/sg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/select.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHECK(condition) \
	((condition) ? (void)0 : (fprintf(stderr, "line %d: %s (errno: %m)\n", __LINE__, #condition), exit(1)))
#define ADDRESS(pointer) ((uintptr_t)(pointer))

enum { PARTITION = 0x10000, OBJECT = 0x10001, MIB = 1 << 20 };
enum { CREATE = 0x8882, READ = 0x8885, WRITE = 0x8886, CREATE_PARTITION = 0x888B };
enum { HELD = 0xC0 }; // an operation code that the test never answers

struct command {
	struct sg_io_v4 io;
	uint8_t cdb[236], sense[252];
};

static int device;

static void put(uint8_t *at, int size, uint64_t value)
{
	for (; size--; value >>= 8)
		at[size] = value;
}

static struct sg_io_v4 *plain(struct command *c, uint8_t operation)
{
	*c = (struct command){.cdb = {operation}};
	c->io = (struct sg_io_v4){
		.guard = 'Q', .request = ADDRESS(c->cdb), .request_len = 6, .usr_ptr = ADDRESS(c),
		.response = ADDRESS(c->sense), .max_response_len = sizeof c->sense,
	};
	return &c->io;
}

static struct sg_io_v4 *osd(struct command *c, int action, uint64_t object, uint64_t length, uint64_t offset, void *data)
{
	struct sg_io_v4 *io = plain(c, 0x7F);
	io->request_len = sizeof c->cdb;
	c->cdb[7] = sizeof c->cdb - 8;
	c->cdb[11] = 0x30; // attributes are in lists
	put(c->cdb + 8, 2, action);
	put(c->cdb + 16, 8, PARTITION);
	put(c->cdb + 24, 8, object);
	put(c->cdb + 32, 8, length);
	put(c->cdb + 40, 8, offset);
	if (action == WRITE)
		io->dout_xferp = ADDRESS(data), io->dout_xfer_len = length;
	if (action == READ)
		io->din_xferp = ADDRESS(data), io->din_xfer_len = length;
	return io;
}

static void run(struct sg_io_v4 *io)
{
	CHECK(ioctl(device, SG_IO, io) == 0);
	CHECK(!io->device_status && !io->transport_status && !io->driver_status && !io->info && !io->response_len);
}

static void submit(struct sg_io_v4 *io) { CHECK(write(device, io, sizeof *io) == sizeof *io); }

static struct sg_io_v4 collect(void)
{
	struct sg_io_v4 io;
	volatile size_t size = sizeof io; // so that a fortified build calls __read_chk
	CHECK(read(device, &io, size) == sizeof io);
	return io;
}

static void create(void)
{
	struct command c;
	run(osd(&c, CREATE_PARTITION, 0, 0, 0, NULL));
	run(osd(&c, CREATE, OBJECT, 0, 0, NULL));
}

static void check_serial(int fd)
{
	struct command c;
	struct stat file;
	uint8_t page[200];
	CHECK(fstat(fd, &file) == 0 && S_ISCHR(file.st_mode));
	struct sg_io_v4 *io = plain(&c, 0x12);
	c.cdb[1] = 1, c.cdb[2] = 0x80, c.cdb[4] = sizeof page;
	io->din_xferp = ADDRESS(page), io->din_xfer_len = sizeof page;
	CHECK(ioctl(fd, SG_IO, io) == 0 && !io->device_status);
	CHECK(page[0] == 17 && page[1] == 0x80 && page[3] > 0 && io->din_resid == (int)sizeof page - 4 - page[3]);
}

static int is_visible(const struct dirent *entry) { return entry->d_name[0] != '.'; }

static void finding(void)
{
	char path[400];
	struct dirent **names, *entry;
	struct stat file;
	volatile int flags = O_RDWR; // so that a fortified build calls __open_2
	CHECK(scandir("/sys/class/scsi_osd/osd0/device/", &names, is_visible, alphasort) == 2 && !strcmp(names[0]->d_name, "bsg"));
	CHECK(scandir("/sys/class/scsi_osd/osd0/device//bsg", &names, is_visible, alphasort) == 1);
	sprintf(path, "/dev/bsg/%s", names[0]->d_name);
	check_serial(open(path, flags));
	CHECK(stat(path, &file) == 0 && S_ISCHR(file.st_mode) && access(path, R_OK | W_OK) == 0);

	DIR *folder = opendir("/dev/bsg");
	CHECK(folder);
	while ((entry = readdir(folder)) && !is_visible(entry))
		;
	CHECK(entry);
	sprintf(path, "/sys/class/scsi_device/%s/device/type", entry->d_name);
	FILE *text = fopen(path, "r");
	int type;
	CHECK(text && fscanf(text, "%d", &type) == 1 && type == 17);
	check_serial(openat(dirfd(folder), entry->d_name, flags));

	CHECK(lstat("/dev/osd0", &file) == 0 && S_ISCHR(file.st_mode));
	check_serial(fileno(fopen("//dev/./osd0", "r+")));
	check_serial(dup(device));
	check_serial(fcntl(device, F_DUPFD, 100));
	CHECK(open("/dev/osd01", O_RDWR) < 0 && errno == ENOENT);
}

static void buffers(void)
{
	struct command c;
	uint8_t list[16] = {1, [11] = 1, [15] = 0x82}, reply[64], start[3], rest[20]; // asks for the object's length
	create();
	struct iovec out[] = {{"hel", 3}, {NULL, 0}, {"lo...", 5}, {list, sizeof list}};
	struct sg_io_v4 *io = osd(&c, WRITE, OBJECT, 5, 0, out);
	io->dout_iovec_count = 4, io->dout_xfer_len = 8 + sizeof list;
	io->din_xferp = ADDRESS(reply), io->din_xfer_len = sizeof reply;
	put(c.cdb + 52, 4, sizeof list);
	put(c.cdb + 56, 4, 0xB0000001); // at offset 8
	put(c.cdb + 60, 4, sizeof reply);
	run(io);
	CHECK(io->din_resid == 32 && reply[31] == 5 && io->dout_resid == 0);

	// A READ past the end has both data and sense, and the iovecs need not outlive the write.
	struct iovec in[] = {{start, sizeof start}, {rest, sizeof rest}};
	memset(rest, '#', sizeof rest);
	io = osd(&c, READ, OBJECT, 23, 0, in);
	io->din_iovec_count = 2, io->max_response_len = 4;
	submit(io);
	memset(in, 0, sizeof in);
	struct sg_io_v4 done = collect();
	CHECK(done.usr_ptr == ADDRESS(&c) && done.device_status == 2 && done.info == SG_INFO_CHECK && done.din_resid == 18);
	CHECK(!memcmp(start, "hel", 3) && !memcmp(rest, "lo#", 3));
	CHECK(done.response_len == 4 && c.sense[1] == 1 && c.sense[7] == 0);
}

// Everything is written before anything is read.
static void pipeline(int count, size_t size)
{
	struct command *commands = calloc(count, sizeof *commands);
	uint8_t *out = malloc(count * size), *in = calloc(count, size);
	for (size_t i = 0; i < count * size; i++)
		out[i] = i % 251;
	for (int action = WRITE; action >= READ; action--) {
		for (int i = 0; i < count; i++)
			submit(osd(commands + i, action, OBJECT, size, i * size, (action == WRITE ? out : in) + i * size));
		for (int i = 0; i < count; i++) {
			struct sg_io_v4 done = collect();
			struct command *c = (void *)(uintptr_t)done.usr_ptr;
			CHECK(c->io.guard == 'Q' && !done.device_status && !done.din_resid);
			c->io.guard = 0;
		}
	}
	CHECK(!memcmp(out, in, count * size));
}

static void pipelines(void)
{
	create();
	pipeline(4, 4 * MIB);
	pipeline(600, 16);
}

static void waiting(void)
{
	struct command held, quick;
	struct sg_io_v4 done;
	struct pollfd ready = {.fd = device, .events = POLLIN};
	CHECK(fcntl(device, F_SETFL, O_NONBLOCK) == 0);
	CHECK(read(device, &done, sizeof done) < 0 && errno == EAGAIN && poll(&ready, 1, 0) == 0);
	plain(&held, HELD)->timeout = 1000;
	submit(&held.io);
	submit(plain(&quick, 0));
	check_serial(device);
	CHECK(poll(&ready, 1, -1) == 1 && collect().usr_ptr == ADDRESS(&quick));
	fd_set readable;
	FD_ZERO(&readable);
	FD_SET(device, &readable);
	CHECK(select(device + 1, &readable, NULL, NULL, NULL) == 1);
	done = collect();
	CHECK(done.usr_ptr == ADDRESS(&held) && done.transport_status == 3 && done.device_status == 2 && done.duration >= 1000);
}

static void *write_and_read(void *slot)
{
	struct command c;
	for (uint64_t i = 0, back; i < 30; i++) {
		uint64_t value = ADDRESS(slot) << 32 | i;
		run(osd(&c, WRITE, OBJECT, 8, 8 * ADDRESS(slot), &value));
		run(osd(&c, READ, OBJECT, 8, 8 * ADDRESS(slot), &back));
		CHECK(back == value);
	}
	return NULL;
}

static void sharing(void)
{
	pthread_t threads[4];
	int status;
	create();
	for (uintptr_t i = 0; i < 4; i++)
		CHECK(pthread_create(threads + i, NULL, write_and_read, (void *)i) == 0);
	if (fork() == 0) {
		write_and_read((void *)4);
		dup2(device, 0);
		execl("/proc/self/exe", "probe", "inherited", NULL);
		_exit(1);
	}
	for (int i = 0; i < 4; i++)
		pthread_join(threads[i], NULL);
	CHECK(wait(&status) > 0 && status == 0);
}

static void inherited(void) { check_serial(0); }

static void refused(struct sg_io_v4 *io, int error)
{
	CHECK(ioctl(device, SG_IO, io) < 0 && errno == error);
	CHECK(write(device, io, sizeof *io) < 0 && errno == error);
}

static void mistakes(void)
{
	struct command c;
	plain(&c, 0)->guard = 'S';
	refused(&c.io, EINVAL);
	plain(&c, 0)->request_len = 261;
	refused(&c.io, EINVAL);
	refused(osd(&c, READ, OBJECT, 65 * MIB + 1, 0, &c), EINVAL);
	refused(osd(&c, WRITE, OBJECT, 10, 0, NULL), EFAULT);
	c.io.dout_iovec_count = 2;
	refused(&c.io, EFAULT);
	CHECK(write(device, &c, 10) < 0 && errno == EINVAL);
	run(plain(&c, 0));
}

static void others(void)
{
	int pair[2], waiting_bytes;
	char text[3];
	struct stat file;
	umask(0);
	close(device);
	int fd = open("file", O_CREAT | O_RDWR, 0640);
	errno = 0;
	CHECK(fd == device && write(fd, "abc", 3) == 3 && errno == 0);
	CHECK(stat("file", &file) == 0 && file.st_mode == (S_IFREG | 0640) && file.st_size == 3);
	CHECK(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, pair) == 0 && write(pair[0], "abc", 3) == 3);
	CHECK(ioctl(pair[1], FIONREAD, &waiting_bytes) == 0 && waiting_bytes == 3 && read(pair[1], text, 3) == 3);
	CHECK(fstat(pair[0], &file) == 0 && S_ISSOCK(file.st_mode));
}

static void unread(void)
{
	struct command c;
	create();
	for (int i = 0; i < 200; i++)
		submit(osd(&c, WRITE, OBJECT, 1, i, "x"));
}

static void lost(void)
{
	struct command c;
	for (int i = 0; i < 2; i++)
		CHECK(ioctl(device, SG_IO, plain(&c, 0)) == 0 && c.io.transport_status == 1 && c.io.device_status == 2 && c.sense[1] == 0xB);
}

int main(int argc, char **argv)
{
#define NAMED(check) {#check, check}
	static const struct {
		const char *name;
		void (*run)(void);
	} checks[] = {
		NAMED(finding), NAMED(buffers), NAMED(pipelines), NAMED(waiting), NAMED(sharing),
		NAMED(inherited), NAMED(mistakes), NAMED(others), NAMED(unread), NAMED(lost),
	};
	device = open("/dev/osd0", O_RDWR);
	CHECK(argc == 2 && device >= 0);
	for (size_t i = 0; i < sizeof checks / sizeof *checks; i++)
		if (!strcmp(argv[1], checks[i].name)) {
			checks[i].run();
			return 0;
		}
	return 2;
}
