package client

import (
	"context"
	"io"
	"iter"
	"time"

	"osdtarget/osdcmd/wire"
)

// Version is one commit of a versioned object, which is an object that was made
// with its "versioned" attribute set to 1. Its "keep-versions" attribute says how many it keeps.
type Version struct {
	Number uint64
	Time   time.Time
	// Length is the object's after the commit.
	Length int64
}

// Versions lists the versions that the object has kept, oldest first.
func (o *Object) Versions(ctx context.Context) iter.Seq2[Version, error] {
	return func(yield func(Version, error) bool) {
		for next, more := uint64(0), true; more; {
			part, total, err := o.versionsFrom(ctx, next)
			if err != nil {
				yield(Version{}, err)
				return
			}
			for _, v := range part {
				next = v.Number + 1
				if !yield(Version{v.Number, time.UnixMilli(int64(v.Time)).UTC(), int64(v.Length)}, nil) {
					return
				}
			}
			more = len(part) > 0 && uint64(len(part)) < total
		}
	}
}

func (o *Object) versionsFrom(ctx context.Context, first uint64) (part []wire.Version, total uint64, err error) {
	in := make([]byte, wire.MapHeaderLen+1024*wire.VersionLen)
	request := o.request(wire.ListVersions)
	request.Address, request.Length = first, uint64(len(in))
	n, err := o.client.Do(ctx, request, in)
	if err != nil {
		return nil, 0, err
	}
	return wire.ParseVersions(in[:n])
}

// VersionData returns the bytes of one version, to be read for as long as ctx lasts.
func (o *Object) VersionData(ctx context.Context, version uint64) io.ReaderAt {
	return struct{ io.ReaderAt }{Data{ctx, o, &version}}
}

// DownloadVersion is [Object.Download] for one version.
func (o *Object) DownloadVersion(ctx context.Context, version uint64, w io.Writer) (written int64, err error) {
	return o.download(ctx, w, &version)
}

// RollBack makes a new version that is the same as an old one, and returns its number. No data is copied.
func (o *Object) RollBack(ctx context.Context, version uint64) (newest uint64, err error) {
	request := o.request(wire.RollBack)
	request.Address = version
	return o.client.sendFor(ctx, request, wire.UserNewestVersion)
}

// CopyToVersion makes the bytes of sources, joined as by [Partition.Copy], the whole
// of a versioned object's next version, and returns its number. They may be of any length.
// The object keeps its own records, and gets none of theirs.
func (o *Object) CopyToVersion(ctx context.Context, sources ...Source) (newest uint64, err error) {
	newest, err = o.client.sendFor(ctx, o.copyRequest(wire.CopyToVersion, sources), wire.UserNewestVersion)
	return newest, blameMissing(ctx, err, sourceObjects(sources))
}

// TrimVersions drops the versions before one, which must not be past the newest. It returns the oldest that is left.
func (o *Object) TrimVersions(ctx context.Context, before uint64) (oldest uint64, err error) {
	request := o.request(wire.TrimVersions)
	request.Address = before
	return o.client.sendFor(ctx, request, wire.UserOldestVersion)
}

// KeepVersions trims to the newest count versions, now and at each commit. With 0 the object keeps all it can.
func (o *Object) KeepVersions(ctx context.Context, count uint64) error {
	return o.set(ctx, wire.Attr{ID: wire.UserKeptVersions, Value: be.AppendUint64(nil, count)})
}
