package wire

// VersionLen is the length of one entry of the reply of LIST VERSIONS, which has the header of READ MAP.
const VersionLen = 24

// Version describes one commit of a versioned object.
type Version struct {
	Number uint64
	// Time is in milliseconds since 1970, and Length is the object's after the commit.
	Time, Length uint64
}

// VersionsHeader returns the start of the reply of a LIST VERSIONS with this many entries.
func VersionsHeader(count uint64) []byte { return be.AppendUint64(nil, count*VersionLen) }

// Append appends v to the reply of LIST VERSIONS.
func (v Version) Append(b []byte) []byte {
	return be.AppendUint64(be.AppendUint64(be.AppendUint64(b, v.Number), v.Time), v.Length)
}

// ParseVersions decodes the reply of LIST VERSIONS: the entries that fitted, and how many there are.
func ParseVersions(b []byte) (versions []Version, total uint64, err error) {
	d := decoder{rest: b}
	length := d.uint64()
	if d.overrun {
		return nil, 0, BadLength("the list of versions is shorter than its header")
	}
	d.limit(length)
	versions = make([]Version, len(d.rest)/VersionLen)
	for i := range versions {
		versions[i] = Version{d.uint64(), d.uint64(), d.uint64()}
	}
	return versions, length / VersionLen, nil
}

// PartitionKind says where a partition's contents came from.
type PartitionKind uint8

// The values of [PartitionLineage]. A primary partition leaves it undefined.
const (
	Primary  PartitionKind = 0
	Snapshot PartitionKind = 1
	Clone    PartitionKind = 2
)
