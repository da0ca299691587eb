package objects

import (
	"context"
	"io"

	"osdtarget/client"
	"osdtarget/internal/cli/bulk"
	"osdtarget/internal/cli/progress"
)

// Small objects are read together: up to fetchLen of them, with up to fetchBytes.
const (
	fetchLen   = 256
	fetchBytes = 2 << 20
)

// content writes the data of one object.
type content func(io.Writer) error

// fetcher gets the data of downloads from the device.
type fetcher struct {
	partition *client.Partition
	// version is the one to fetch, or nil for the newest.
	version *uint64
	bar     *progress.Bar
}

// groupDownloads cuts downloads into groups of small objects and single larger ones.
// A few small ones still make enough groups for their files to be written side by side.
func groupDownloads(downloads []download) (groups [][]download) {
	most := min(fetchLen, len(downloads)/bulk.AtOnce)
	for len(downloads) > 0 {
		n, bytes := 0, uint64(0)
		for _, d := range downloads[:min(most, len(downloads))] {
			length := d.Attrs["length"].Uint()
			if length > smallLen || bytes+length > fetchBytes {
				break
			}
			n, bytes = n+1, bytes+length
		}
		n = max(n, 1)
		groups, downloads = append(groups, downloads[:n]), downloads[n:]
	}
	return groups
}

// fetch reads a group's objects in one round trip. Any that this does not
// bring is streamed when it is written, which is also how its fault comes to be reported.
func (f fetcher) fetch(ctx context.Context, group []download) []content {
	contents, refs := make([]content, len(group)), make([]client.Ref, len(group))
	for i, d := range group {
		contents[i], refs[i] = f.stream(ctx, d), f.partition.Object(d.ID)
	}
	if len(group) == 1 {
		return contents
	}
	read, _ := f.partition.ReadMany(ctx, refs...)
	for i, whole := range read {
		if whole.Err == nil {
			contents[i] = func(w io.Writer) error {
				n, err := w.Write(whole.Data)
				f.bar.Add(int64(n))
				return bulk.Blame(group[i].Entry, err)
			}
		}
	}
	return contents
}

func (f fetcher) stream(ctx context.Context, d download) content {
	return func(w io.Writer) (err error) {
		object, counted := f.partition.Object(d.ID), io.MultiWriter(w, f.bar)
		if f.version != nil {
			_, err = object.DownloadVersion(ctx, *f.version, counted)
		} else {
			_, err = object.Download(ctx, counted)
		}
		return bulk.Blame(d.Entry, err)
	}
}

// copyAll writes the objects to w in sequence.
func (f fetcher) copyAll(ctx context.Context, w io.Writer, downloads []download) error {
	for _, group := range groupDownloads(downloads) {
		for _, write := range f.fetch(ctx, group) {
			if err := write(w); err != nil {
				return err
			}
		}
	}
	return nil
}
