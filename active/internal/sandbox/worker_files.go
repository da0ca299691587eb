package sandbox

import (
	"bytes"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"
)

// input is a function's standard input.
type input struct {
	worker *worker
	chunk  []byte
	rest   []byte
	ended  bool
}

// Read fills p unless the input ends, as a file does. Many programs count on that.
func (in *input) Read(p []byte) (n int, err error) {
	for n < len(p) {
		if len(in.rest) == 0 && in.ended {
			return n, io.EOF
		}
		if len(in.rest) == 0 {
			if err := in.fetch(); err != nil {
				return n, err
			}
		}
		copied := copy(p[n:], in.rest)
		n, in.rest = n+copied, in.rest[copied:]
	}
	return n, nil
}

func (in *input) fetch() error {
	chunk, err := in.worker.ask(msgInput, nil)
	if err != nil {
		return err
	}
	// The link takes the old chunk as its buffer, so that opening a file does not overwrite this one.
	in.worker.link.buffer, in.chunk = in.chunk, in.worker.link.buffer
	in.rest, in.ended = chunk, len(chunk) < chunkLen
	return nil
}

// output is a function's standard output.
type output struct{ worker *worker }

func (out output) Write(p []byte) (int, error) {
	for chunk := range slices.Chunk(p, chunkLen) {
		if err := out.worker.link.send(msgOutput, chunk); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

// maxPathLen is longer than any path in the folder.
const maxPathLen = 1024

// remoteFS is the function's folder, whose files the parent makes up as they are opened.
type remoteFS struct{ worker *worker }

func (r remoteFS) Open(name string) (fs.File, error) {
	if !fs.ValidPath(name) || len(name) > maxPathLen {
		return nil, fs.ErrNotExist
	}
	answer, err := r.worker.ask(msgFile, []byte(name))
	if err != nil {
		return nil, err
	}
	kind, content := fileKind(answer[0]), answer[1:]
	if kind == missingFile {
		return nil, fs.ErrNotExist
	}
	if len(answer) <= chunkLen { // it is in the link's buffer
		content = bytes.Clone(content)
	}
	info := fileInfo{name: path.Base(name), size: int64(len(content)), isFolder: kind == folder}
	if info.isFolder {
		return &remoteFolder{info: info, names: content}, nil
	}
	return remoteFile{info: info, Reader: bytes.NewReader(content)}, nil
}

type fileInfo struct {
	name     string
	size     int64
	isFolder bool
}

func (i fileInfo) Name() string     { return i.name }
func (i fileInfo) Size() int64      { return i.size }
func (i fileInfo) IsDir() bool      { return i.isFolder }
func (fileInfo) ModTime() time.Time { return time.Unix(0, 0) }
func (fileInfo) Sys() any           { return nil }

func (i fileInfo) Mode() fs.FileMode {
	if i.isFolder {
		return fs.ModeDir | 0o555
	}
	return 0o444
}

type remoteFile struct {
	info fileInfo
	*bytes.Reader
}

func (f remoteFile) Stat() (fs.FileInfo, error) { return f.info, nil }
func (remoteFile) Close() error                 { return nil }

type remoteFolder struct {
	info  fileInfo
	names []byte // those not yet read, one to a line
}

func (f *remoteFolder) Stat() (fs.FileInfo, error) { return f.info, nil }
func (*remoteFolder) Close() error                 { return nil }
func (*remoteFolder) Read([]byte) (int, error)     { return 0, fs.ErrInvalid }

func (f *remoteFolder) ReadDir(count int) (entries []fs.DirEntry, err error) {
	wantsMore := func() bool { return count <= 0 || len(entries) < count }
	for len(f.names) > 0 && wantsMore() {
		var line []byte
		line, f.names, _ = bytes.Cut(f.names, []byte{'\n'})
		name, isFolder := strings.CutSuffix(string(line), "/")
		entries = append(entries, fs.FileInfoToDirEntry(fileInfo{name: name, isFolder: isFolder}))
	}
	if count > 0 && len(entries) == 0 {
		return nil, io.EOF
	}
	return entries, nil
}
