package bench

import (
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"os"

	"golang.org/x/sys/unix"

	"osdtarget/osdcmd"
	"osdtarget/osdcmd/wire"
)

// randomReads times READ at the command layer against a file for each object.
func (b filesBench) randomReads(ctx context.Context) error {
	b.note("The random reads come from one goroutine. The rival makes three bare system calls, with a path from the tree's open parent folder.")
	folder, err := os.Open(b.source)
	if err != nil {
		return err
	}
	err = b.withDevice(osdcmd.Options{}, func(device *osdcmd.Device) error {
		if err := b.store(ctx, device); err != nil {
			return err
		}
		own, plain := b.reading(ours, objectReader(ctx, device)), b.reading("open, pread and close", b.fileReader(folder))
		return b.compareAll(ctx, comparison{title: "A random one of " + b.title() + ", at the command layer", cases: own.over(plain, 1.5)})
	})
	return errors.Join(err, folder.Close())
}

// store makes an object of each file.
func (b filesBench) store(ctx context.Context, u unit) error {
	if err := execute(ctx, u, command(request(wire.CreatePartition, 0), 0)); err != nil {
		return err
	}
	for _, i := range b.files {
		create := request(wire.CreateAndWrite, wire.FirstID+wire.ID(i))
		create.Data, create.Length = fileContent(i), fileLen
		if err := execute(ctx, u, command(create, 0)); err != nil {
			return err
		}
	}
	return execute(ctx, u, flushAll())
}

// A reader returns the content of a file, which is good until its next call.
type reader func(file int) ([]byte, error)

func (b filesBench) reading(name string, read reader) rival {
	count := 2 * len(b.files)
	return rival{name: name, count: count, run: func(context.Context) error {
		for range count {
			i := rand.IntN(len(b.files))
			content, err := read(i)
			if err != nil {
				return err
			}
			if err := checkEnds(content, i); err != nil {
				return err
			}
		}
		return nil
	}}
}

func objectReader(ctx context.Context, u unit) reader {
	read := request(wire.Read, wire.FirstID)
	read.Length = fileLen
	cmd := command(read, fileLen)
	return func(file int) ([]byte, error) {
		binary.BigEndian.PutUint64(cmd.CDB[wire.FieldObject:], uint64(wire.FirstID+wire.ID(file)))
		err := execute(ctx, u, cmd)
		return cmd.DataIn, err
	}
}

func (b filesBench) fileReader(source *os.File) reader {
	paths, buffer, folder := make([]string, len(b.files)), make([]byte, fileLen), int(source.Fd())
	for i := range paths {
		paths[i] = filePath(i)
	}
	return func(file int) ([]byte, error) {
		descriptor, err := unix.Openat(folder, paths[file], unix.O_RDONLY|unix.O_CLOEXEC, 0)
		if err != nil {
			return nil, err
		}
		n, err := unix.Pread(descriptor, buffer, 0)
		return buffer[:max(0, n)], errors.Join(err, unix.Close(descriptor))
	}
}
