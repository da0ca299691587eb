package objects

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"strings"
	"syscall"

	"osdtarget/internal/cli/local"
	"osdtarget/internal/cli/progress"
	"osdtarget/internal/cli/tree"
	"osdtarget/internal/tools/steady"
)

// readTries is how often a small file is read before it counts as one that keeps changing.
const readTries = 3

var (
	// errNotSmall says that a file has to be streamed.
	errNotSmall = errors.New("it is too long to be read whole")
	// errIsLink says that a link, which is not to be followed, has the path.
	errIsLink = errors.New("it has become a link")
)

// wholeFile is one moment of a small file, a link or a folder.
type wholeFile struct {
	data []byte
	stat local.Stat
}

func statOf(info fs.FileInfo) local.Stat {
	return local.Stat{Mode: info.Mode(), ModTime: info.ModTime()}
}

// readWhole reads a small file, the target of a link that is kept, or for a path
// with a final slash only the folder's stat.
func readWhole(path string, links tree.Links) (whole wholeFile, err error) {
	if strings.HasSuffix(path, "/") {
		info, err := os.Stat(path)
		if err != nil {
			return wholeFile{}, err
		}
		return wholeFile{stat: statOf(info)}, nil
	}
	for range readTries {
		whole, err = readSmallFile(path, links)
		if errors.Is(err, errIsLink) {
			whole, err = readLink(path)
		}
		if !errors.Is(err, steady.ErrChanged) {
			break
		}
	}
	return whole, err
}

func readSmallFile(path string, links tree.Links) (wholeFile, error) {
	file, info, err := openRegular(path, links)
	if err != nil {
		return wholeFile{}, err
	}
	defer func() { _ = file.Close() }() // it was only read
	if info.Size() > smallLen {
		return wholeFile{}, errNotSmall
	}
	data := make([]byte, info.Size()+1)
	n, err := file.ReadAt(data, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return wholeFile{}, err
	}
	if err := steady.Check(file, info); err != nil {
		return wholeFile{}, err
	}
	if n == len(data) {
		return wholeFile{}, errNotSmall // as in /proc, it has more than its size says
	}
	return wholeFile{data: data[:n], stat: statOf(info)}, nil
}

// openRegular opens what was a regular file when it was listed, without waiting if a FIFO has taken its place.
func openRegular(path string, links tree.Links) (*os.File, fs.FileInfo, error) {
	flags := os.O_RDONLY | local.OpenRegular
	if links == tree.KeepLinks {
		flags |= syscall.O_NOFOLLOW
	}
	file, err := os.OpenFile(path, flags, 0)
	if links == tree.KeepLinks && errors.Is(err, syscall.ELOOP) {
		return nil, nil, errIsLink
	} else if err != nil {
		return nil, nil, err
	}
	info, err := steady.Stat(file)
	switch {
	case err != nil:
	case info.IsDir():
		err = errors.New("it has become a folder")
	case !info.Mode().IsRegular():
		err = tree.ErrSpecial
	default:
		return file, info, nil
	}
	return nil, nil, errors.Join(err, file.Close())
}

func readLink(path string) (wholeFile, error) {
	link := symlink(path)
	info, err := steady.Stat(link)
	if err != nil {
		return wholeFile{}, err
	}
	target, err := os.Readlink(path)
	if errors.Is(err, syscall.EINVAL) { // it is a link no more
		return wholeFile{}, steady.ErrChanged
	} else if err != nil {
		return wholeFile{}, err
	}
	stat := local.Stat{Mode: info.Mode() | fs.ModeSymlink, ModTime: info.ModTime()}
	return wholeFile{data: []byte(target), stat: stat}, steady.Check(link, info)
}

// symlink is the path of a link. It passes for a regular file, so that package steady watches it.
type symlink string

func (l symlink) Stat() (fs.FileInfo, error) {
	info, err := os.Lstat(string(l))
	return asRegular{FileInfo: info}, err
}

type asRegular struct{ fs.FileInfo }

func (i asRegular) Mode() fs.FileMode { return i.FileInfo.Mode().Perm() }

// meter counts what is read, also on a bar, and keeps a fault of the source apart from those of the device.
type meter struct {
	from  io.Reader
	bar   *progress.Bar
	count int64
	fault error
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.from.Read(p)
	m.count += int64(n)
	m.bar.Add(int64(n))
	if err != nil && !errors.Is(err, io.EOF) {
		m.fault = err
	}
	return n, err
}

// meteredFile is a file read through a meter, in which the client can still find holes and changes.
type meteredFile struct {
	*os.File
	meter *meter
}

func (f meteredFile) Read(p []byte) (int, error) { return f.meter.Read(p) }
