package client

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"osdtarget/internal/tools/private"
	"osdtarget/osdcmd/security"
	"osdtarget/osdcmd/wire"
)

const grantHeading = "osdtarget credential 1"

// Encode returns the grant as text. That holds its key, and so is for the holder's eyes alone.
func (g *Grant) Encode() []byte {
	text := fmt.Appendf(nil, "%s\n# %v\nobject %+q\npartition %+q\n", grantHeading, g, g.objectName, g.partitionName)
	for _, number := range slices.Sorted(maps.Keys(g.names)) {
		text = fmt.Appendf(text, "attribute %d %x\n", number, g.names[number])
	}
	return fmt.Appendf(text, "capability %x\nsystem %x\nkey %x\n", g.credential.Capability.Bytes(), g.credential.SystemID[:], []byte(g.credential.Key))
}

// ReadGrant reads a file that holds what [Grant.Encode] has returned.
func ReadGrant(path string) (*Grant, error) {
	text, err := private.Read(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the credential: %w", err)
	}
	grant, err := ParseGrant([]byte(text))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return grant, nil
}

// ParseGrant is the reverse of [Grant.Encode]. Its errors quote none of the text.
func ParseGrant(text []byte) (*Grant, error) {
	lines := strings.Split(strings.TrimSpace(string(text)), "\n")
	if strings.TrimSpace(lines[0]) != grantHeading {
		return nil, fmt.Errorf("this is not a credential, which starts with the line %q", grantHeading)
	}
	g := &Grant{names: map[uint32][]byte{}}
	for i, line := range lines[1:] {
		if !g.parseLine(strings.TrimSpace(line)) {
			return nil, fmt.Errorf("line %d of the credential is damaged; copy it again", i+2)
		}
	}
	isWhole := g.Object() != 0 && g.credential.SystemID != security.SystemID{} && len(g.credential.Key) > 0
	if !isWhole {
		return nil, errors.New("a part of the credential is missing; copy it again")
	}
	return g, nil
}

func (g *Grant) parseLine(line string) (ok bool) {
	if line == "" || line[0] == '#' {
		return true
	}
	word, rest, _ := strings.Cut(line, " ")
	value, err := hex.DecodeString(rest)
	switch word {
	case "object":
		g.objectName, err = strconv.Unquote(rest)
	case "partition":
		g.partitionName, err = strconv.Unquote(rest)
	case "attribute":
		var number uint32
		_, err = fmt.Sscanf(rest, "%d %x", &number, &value)
		g.names[number] = value
	case "capability":
		if err == nil {
			g.credential.Capability, err = wire.ParseCapability(value)
		}
	case "system":
		copy(g.credential.SystemID[:], value)
		return err == nil && len(value) == len(g.credential.SystemID)
	case "key":
		g.credential.Key = value
		return err == nil && len(value) == sha256.Size
	default:
		return false
	}
	return err == nil
}
