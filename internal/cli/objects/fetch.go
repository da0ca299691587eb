package objects

import (
	"context"
	"fmt"
	"io"
	"os"
	"slices"

	"osdtarget/client"
	"osdtarget/internal/cli/bulk"
	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/progress"
	"osdtarget/internal/cli/save"
)

// Small objects are read together: up to fetchLen of them, with up to fetchBytes.
const (
	fetchLen   = 256
	fetchBytes = 2 << 20
)

// fetcher gets the data of downloads from the device.
type fetcher struct {
	partition *client.Partition
	// version is the one to fetch, or nil for the newest.
	version *uint64
	bar     *progress.Bar
}

// groupDownloads cuts downloads into groups of small objects and single larger ones.
// A few small ones still make enough groups for their files to be written side by side.
func groupDownloads(downloads []*save.Item) (groups [][]*save.Item) {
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
func (f fetcher) fetch(ctx context.Context, group []*save.Item) []save.Content {
	contents, refs := make([]save.Content, len(group)), make([]client.Ref, len(group))
	for i, item := range group {
		contents[i], refs[i] = f.stream(ctx, item), f.partition.Object(item.ID)
	}
	if len(group) == 1 {
		return contents
	}
	read, _ := f.partition.ReadMany(ctx, refs...)
	doubtful := f.doubtfulStats(ctx, group)
	for i, whole := range read {
		if whole.Err == nil && !doubtful[group[i]] {
			contents[i] = func(w io.Writer) error {
				n, err := w.Write(whole.Data)
				f.bar.Add(int64(n))
				return bulk.Blame(group[i].Entry, err)
			}
		}
	}
	return contents
}

// doubtfulStats looks a group's stats up again, and returns the items whose stat may not be that of the data just read.
func (f fetcher) doubtfulStats(ctx context.Context, group []*save.Item) map[*save.Item]bool {
	var items []*save.Item
	var names []string
	for _, item := range group {
		if item.State != local.NoStat {
			items, names = append(items, item), append(names, item.Attrs["name"].String())
		}
	}
	if len(items) == 0 {
		return nil
	}
	doubtful := map[*save.Item]bool{}
	now, err := f.partition.LookupMany(ctx, names, local.StatKeys...)
	for i, item := range items {
		isSame := err == nil && now[i].ID == item.ID && hasSameStat(item, now[i].Attrs)
		if !isSame {
			doubtful[item] = true
		}
	}
	return doubtful
}

func hasSameStat(item *save.Item, now client.Attrs) bool {
	return !slices.ContainsFunc(local.StatKeys, func(key string) bool { return now[key] != item.Attrs[key] })
}

func (f fetcher) stream(ctx context.Context, item *save.Item) save.Content {
	return func(w io.Writer) error { return bulk.Blame(item.Entry, f.download(ctx, item, f.counting(w))) }
}

// download fails if the object has changed since it was listed, where that would pair one file's data with another's stat.
func (f fetcher) download(ctx context.Context, item *save.Item, w io.Writer) error {
	object := f.partition.Object(item.ID)
	if f.version != nil {
		_, err := object.DownloadVersion(ctx, *f.version, w)
		return err
	}
	if _, err := object.Download(ctx, w); err != nil || item.State == local.NoStat {
		return err
	}
	now, err := object.Get(ctx, local.StatKeys...)
	if err == nil && !hasSameStat(item, now) {
		return fmt.Errorf("%w since it was listed; fetch it again", client.ErrChanged)
	}
	return err
}

// counting moves the bar as w is written. A file stays a file, so that a download can leave holes in it.
func (f fetcher) counting(w io.Writer) io.Writer {
	if file, ok := w.(*os.File); ok {
		return countedFile{File: file, bar: f.bar}
	}
	return io.MultiWriter(w, f.bar)
}

type countedFile struct {
	*os.File
	bar *progress.Bar
}

func (c countedFile) Write(p []byte) (int, error) {
	n, err := c.File.Write(p)
	c.bar.Add(int64(n))
	return n, err
}

// copyAll writes the objects to w in sequence.
func (f fetcher) copyAll(ctx context.Context, w io.Writer, items []*save.Item) error {
	for _, group := range groupDownloads(items) {
		for _, write := range f.fetch(ctx, group) {
			if err := write(w); err != nil {
				return err
			}
		}
	}
	return nil
}
