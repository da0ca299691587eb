package bench

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
)

const (
	fileLen        = 1 << 10
	filesPerFolder = 1000
	// treeName is the top folder of a tree, and of its copies.
	treeName = "tree"
)

// filePath returns the name of a tree's file, which starts with treeName.
func filePath(i int) string {
	return fmt.Sprintf("%s/%04d/%03d", treeName, i/filesPerFolder, i%filesPerFolder)
}

// fileContent returns bytes that do not compress, with the file's number at both ends.
func fileContent(i int) []byte {
	content, random := make([]byte, 0, fileLen), rand.NewPCG(uint64(i), 0)
	content = binary.BigEndian.AppendUint64(content, uint64(i))
	for len(content) < fileLen-8 {
		content = binary.BigEndian.AppendUint64(content, random.Uint64())
	}
	return binary.BigEndian.AppendUint64(content, uint64(i))
}

// checkEnds is a check of what was read from a file that is quick enough to be timed.
func checkEnds(content []byte, i int) error {
	if len(content) != fileLen {
		return fmt.Errorf("file %d has %d bytes", i, len(content))
	}
	if binary.BigEndian.Uint64(content) != uint64(i) || binary.BigEndian.Uint64(content[fileLen-8:]) != uint64(i) {
		return fmt.Errorf("file %d has the wrong bytes", i)
	}
	return nil
}

// makeTree makes the folders for so many files in dir, and calls makeFile for each file.
func makeTree(ctx context.Context, dir string, count int, makeFile func(path string, i int) error) error {
	for i := 0; i < count && ctx.Err() == nil; i++ {
		path := filepath.Join(dir, filePath(i))
		if i%filesPerFolder == 0 {
			if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
				return err
			}
		}
		if err := makeFile(path, i); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func writeFile(path string, i int) error { return os.WriteFile(path, fileContent(i), 0o666) }

// checkTree checks that dir holds these files of a tree, whole, and no others.
func checkTree(dir string, files []int) error {
	for _, i := range files {
		content, err := os.ReadFile(filepath.Join(dir, filePath(i)))
		if err != nil {
			return err
		}
		if !bytes.Equal(content, fileContent(i)) {
			return fmt.Errorf("%s has the wrong bytes", filePath(i))
		}
	}
	found := 0
	err := filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			found++
		}
		return err
	})
	if err != nil {
		return err
	}
	return expect("the number of files", found, len(files))
}
