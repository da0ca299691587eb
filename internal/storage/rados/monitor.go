package rados

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"

	"osdtarget/internal/storage/disk"
)

// erasureCoded is that type of pool's number in Ceph.
const erasureCoded = 3

func noSuchPool(name string) error { return fmt.Errorf("there is no pool %q", name) }

// ask has a monitor answer a command that changes nothing. Errors are only quoted, so that none passes for a missing file.
func ask[Answer any](l *lease, command string, arguments map[string]string) (answer Answer, err error) {
	arguments["prefix"], arguments["format"] = command, "json"
	err = l.try(func(c client) error {
		encoded, err := c.ask(arguments)
		switch {
		case errors.Is(err, syscall.ETIMEDOUT):
			return fmt.Errorf("%w: no monitor answered %q", disk.ErrUnreachable, command)
		case err != nil:
			return fmt.Errorf("the monitor refused %q: %s", command, err.Error())
		}
		return json.Unmarshal(encoded, &answer)
	})
	return answer, err
}

// poolDetail is an entry of "ceph osd pool ls detail".
type poolDetail struct {
	Name    string `json:"pool_name"`
	Type    int    `json:"type"`
	Size    int    `json:"size"`
	Flags   string `json:"flags_names"`
	Profile string `json:"erasure_code_profile"`
}

// describe says how some pools keep data, and fails if one of them cannot hold files.
func (s *FS) describe(names ...string) (pools []disk.Pool, err error) {
	details, err := ask[[]poolDetail](s.lease, "osd pool ls", map[string]string{"detail": "detail"})
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		i := slices.IndexFunc(details, func(d poolDetail) bool { return d.Name == name })
		if i < 0 {
			return nil, noSuchPool(name)
		}
		pool, err := s.interpret(details[i])
		if err != nil {
			return nil, err
		}
		pools = append(pools, pool)
	}
	return pools, nil
}

func (s *FS) interpret(d poolDetail) (disk.Pool, error) {
	if d.Type != erasureCoded {
		return disk.Pool{Name: d.Name, Replicas: d.Size}, nil
	}
	if !slices.Contains(strings.Split(d.Flags, ","), "ec_overwrites") {
		return disk.Pool{}, fmt.Errorf("the erasure-coded pool %q does not allow overwrites; "+
			"run 'ceph osd pool set %s allow_ec_overwrites true'", d.Name, d.Name)
	}
	type profile struct {
		K int `json:"k,string"`
	}
	code, err := ask[profile](s.lease, "osd erasure-code-profile get", map[string]string{"name": d.Profile})
	return disk.Pool{Name: d.Name, DataChunks: code.K, CodingChunks: d.Size - code.K}, err
}

// mapping is what "ceph osd map" says of a RADOS object.
type mapping struct {
	Group   string `json:"pgid"`
	Acting  []int  `json:"acting"`
	Primary int    `json:"acting_primary"`
}

// noOSD marks a chunk of an erasure code that no OSD holds.
const noOSD = 1<<31 - 1

// osds returns the OSDs that serve the object, the primary first.
func (m mapping) osds() []int {
	if m.Primary < 0 {
		return nil
	}
	others := slices.DeleteFunc(slices.Clone(m.Acting), func(osd int) bool { return osd == m.Primary || osd == noOSD })
	return append([]int{m.Primary}, others...)
}

func (s *FS) mapping(pool, object string) (mapping, error) {
	_, namespace := s.config.Split()
	return ask[mapping](s.lease, "osd map", map[string]string{"pool": pool, "object": object, "nspace": namespace})
}
