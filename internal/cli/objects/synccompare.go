package objects

import (
	"bytes"
	"context"
	"errors"
	"io"

	"osdtarget/client"
	"osdtarget/internal/cli/bulk"
	"osdtarget/internal/cli/progress"
	"osdtarget/internal/cli/tree"
	"osdtarget/internal/memory/bufpool"
	"osdtarget/internal/schedule/parallel"
	"osdtarget/internal/tools/steady"
	"osdtarget/osdcmd/wire"
)

// compareLen is how much of an object one command reads back.
const compareLen = 256 << 10

// compareContents settles the items that have their object's length, but perhaps not its data.
func (j *syncJob) compareContents(ctx context.Context) error {
	bar := progress.New(j.Stderr, "comparing", int64(len(j.toCompare)), false)
	defer bar.End()
	isSame := make([]bool, len(j.toCompare))
	err := parallel.Count(ctx, bulk.AtOnce, len(j.toCompare), func(ctx context.Context, i int) (err error) {
		isSame[i], err = j.compare(ctx, j.toCompare[i])
		bar.Add(1)
		return err
	})
	if err != nil {
		return err
	}
	for i, item := range j.toCompare {
		if isSame[i] {
			j.keepData(item)
		} else {
			j.toSend = append(j.toSend, item)
		}
	}
	return nil
}

// compare reports whether an item has its object's data, and gives it the stat of what was compared.
// A file that cannot be read differs, so that the attempt to send it tells why.
func (j *syncJob) compare(ctx context.Context, item syncItem) (isSame bool, err error) {
	if item.Size <= smallLen {
		whole, err := readWhole(item.Path(), tree.KeepLinks)
		if err != nil || int64(len(whole.data)) != item.Size {
			return false, nil
		}
		item.Stat = whole.stat
		return j.objectHolds(ctx, item.object, bytes.NewReader(whole.data))
	}
	file, info, err := openRegular(item.Path(), tree.KeepLinks)
	if err != nil {
		return false, nil
	}
	defer func() { _ = file.Close() }() // it was only read
	if info.Size() != item.Size {
		return false, nil
	}
	item.Stat = statOf(info)
	isSame, err = j.objectHolds(ctx, item.object, file)
	return isSame && steady.Check(file, info) == nil, err
}

// objectHolds reads an object back, up to its first difference from content. One that is damaged or gone differs.
func (j *syncJob) objectHolds(ctx context.Context, object *storedObject, content io.Reader) (bool, error) {
	room := int(min(object.length, compareLen))
	buffer := bufpool.Get(2 * room)
	defer bufpool.Put(buffer)
	for offset := int64(0); offset < object.length; offset += compareLen {
		length := min(object.length-offset, compareLen)
		ours, theirs := buffer[:length], buffer[room:][:length]
		if _, err := io.ReadFull(content, ours); err != nil {
			return false, nil
		}
		n, err := j.peek(ctx, object.id, offset, theirs)
		if _, refused := errors.AsType[*wire.Error](err); refused {
			return false, nil
		}
		if err != nil || !bytes.Equal(ours, theirs[:n]) {
			return false, err
		}
	}
	return true, nil
}

// peek reads from an object, and leaves its time of access as it is.
func (j *syncJob) peek(ctx context.Context, id client.ID, offset int64, p []byte) (int, error) {
	return j.OSD.Do(ctx, &wire.Request{CDB: wire.CDB{
		Action: wire.Read, Partition: j.Partition.ID(), Object: id,
		Address: uint64(offset), Length: uint64(len(p)), KeepTimestamps: true,
	}}, p)
}
