package secrets

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"osdtarget/scsi/iscsi"
)

const maxFileSize = 64 << 10

// ErrNoFile means that there is nothing to read again.
var ErrNoFile = errors.New("there is no CHAP file")

// Reload returns what the file that s came from holds now.
func (s Set) Reload() (Set, error) {
	if s.Source == "" || s.Source == environmentSource {
		return Set{}, ErrNoFile
	}
	// Opening a pipe could wait for ever.
	if info, err := os.Stat(s.Source); err == nil && !info.Mode().IsRegular() {
		return Set{}, fmt.Errorf("%s is not a regular file, so it cannot be read again", s.Source)
	}
	return readFile(s.Source)
}

func readFile(path string) (Set, error) {
	content, err := readStart(path, maxFileSize+1)
	if err != nil {
		return Set{}, fmt.Errorf("cannot read the CHAP secrets: %w", err)
	}
	if len(content) > maxFileSize {
		return Set{}, fmt.Errorf("%s is over the limit of %d KiB for a secrets file", path, maxFileSize>>10)
	}
	set := Set{Source: path}
	for i, line := range lineEnd.Split(decode(content), -1) {
		if err := set.addLine(line); err != nil {
			return Set{}, fmt.Errorf("%s, line %d: %w", path, i+1, err)
		}
	}
	if len(set.Users) == 0 { // or a target would let anybody in
		return Set{}, fmt.Errorf("%s has no user; add the line 'user NAME SECRET'", path)
	}
	return set, nil
}

func readStart(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // nothing was written
	return io.ReadAll(io.LimitReader(file, limit))
}

// decode follows the byte-order mark. What is not text stays invalid, or becomes U+FFFD.
func decode(content []byte) string {
	var order binary.ByteOrder
	switch {
	case bytes.HasPrefix(content, []byte{0xFF, 0xFE}):
		order = binary.LittleEndian
	case bytes.HasPrefix(content, []byte{0xFE, 0xFF}):
		order = binary.BigEndian
	default:
		return string(content)
	}
	units := make([]uint16, len(content)/2)
	for i := range units {
		units[i] = order.Uint16(content[2*i:])
	}
	return string(utf16.Decode(units)) + strings.Repeat(string(utf8.RuneError), len(content)%2)
}

var (
	lineEnd   = regexp.MustCompile(`\r\n?|\n`)
	quoted    = regexp.MustCompile(`^["'“‘].*["'”’]$`)
	invisible = regexp.MustCompile(`\pC`)
)

func (s *Set) addLine(line string) error {
	// Files that were joined have a byte-order mark on more than their first line.
	words := strings.Fields(strings.TrimLeft(line, "\uFEFF"))
	if len(words) == 0 || words[0][0] == '#' {
		return nil
	}
	if len(words) > 3 && words[3][0] == '#' {
		words = words[:3]
	}
	kind, all := strings.ToLower(words[0]), strings.Join(words, "")
	switch {
	case strings.ContainsAny(all, "\x00\uFFFD"):
		return errors.New("the text is neither UTF-8 nor UTF-16 with a byte-order mark; save the file as UTF-8")
	case invisible.MatchString(all):
		return errors.New("there is a control or invisible character; type the line again")
	case len(words) != 3 || kind != "user" && kind != "target":
		return errors.New("expected 'user NAME SECRET' or 'target NAME SECRET', with no spaces in the name or secret")
	case quoted.MatchString(words[1]) || quoted.MatchString(words[2]):
		return errors.New("write the name and secret without quotes")
	}
	credential, err := iscsi.NewCredential(words[1], words[2])
	switch {
	case err != nil:
		return err
	case kind == "target" && s.Target.Name() != "":
		return errors.New("an earlier line has the target's secret; keep one")
	case kind == "target":
		s.Target = credential
	case s.find(credential.Name()) >= 0:
		return errors.New("an earlier line has the same user; keep one")
	default:
		s.Users = append(s.Users, credential)
	}
	return nil
}
