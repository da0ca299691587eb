package sqlite

import (
	"errors"
	"hash/crc32"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/simdisk"
)

var upgradingFormat = Format{
	Application: testFormat.Application, Version: testFormat.Version, Schema: testFormat.Schema,
	UpgradeFrom1: "ALTER TABLE old RENAME TO t",
}

const rowsOfFormat1 = 202

// killedOfFormat1 has 100 rows in the database file, 100 in the log, and 2 in the journal, of which the last has a proof.
func killedOfFormat1(t *testing.T) *simdisk.Disk {
	const epoch = 99
	const fill = `WITH n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 100)
		INSERT INTO old (padding) SELECT CAST(printf('%.500c', 'x') AS BLOB) FROM n;`
	path, d := filepath.Join(t.TempDir(), DatabaseName), simdisk.New()
	conn, err := OpenPath(path)
	require.NoError(t, err)
	require.NoError(t, conn.Script(`PRAGMA synchronous = OFF; PRAGMA journal_mode = WAL; PRAGMA application_id = 7; PRAGMA user_version = 1;
		CREATE TABLE journal AS SELECT 99 AS epoch; CREATE TABLE old (padding BLOB NOT NULL, id INTEGER PRIMARY KEY);`+
		fill+"PRAGMA wal_checkpoint(TRUNCATE);"+fill))
	for _, name := range []string{DatabaseName, LogName} {
		content, err := os.ReadFile(filepath.Join(filepath.Dir(path), name))
		require.NoError(t, err)
		writeFile(t, d, name, content)
	}
	require.NoError(t, conn.Close())

	insert := appendItem(appendBytes(appendItem(nil, tagStatement, 0), tagBlob, []byte("x")), tagRun, 0)
	var journal []byte
	sum := crc32.Checksum(bigEndian.AppendUint64(nil, epoch), castagnoli)
	for _, payload := range [][]byte{
		append(appendBytes(nil, tagText, []byte("INSERT INTO old (padding) VALUES (?)")), insert...),
		append(appendBytes(nil, tagProof, []byte(d.Boot()+"\x00proof")), insert...),
	} {
		sum = crc32.Update(sum, castagnoli, payload)
		journal = append(bigEndian.AppendUint32(bigEndian.AppendUint32(journal, uint32(len(payload))), sum), payload...)
	}
	writeFile(t, d, JournalName, journal)
	return d
}

func countUpgraded(t *testing.T, d *simdisk.Disk, data Data) int64 {
	t.Helper()
	db, err := tryOpen(t, d, Options{Format: upgradingFormat, Data: data})
	require.NoError(t, err)
	defer db.close()
	db.requireIntact()
	return db.count()
}

func TestAnUpgradeMayBeKilledAtAnyStep(t *testing.T) {
	d := killedOfFormat1(t)
	crashes := crashesDuring(d, seeded(1), func() {
		db, err := tryOpen(t, d, Options{Format: upgradingFormat})
		require.NoError(t, err)
		assert.Contains(t, db.log.String(), "upgraded the store from format 1")
		assert.EqualValues(t, 2, db.scalar("PRAGMA user_version"))
		db.close()
	})
	require.Greater(t, len(crashes), 50)
	for _, crashed := range append(crashes, d) {
		require.EqualValues(t, rowsOfFormat1, countUpgraded(t, crashed, nil))
	}
}

// In Ceph a file is renamed by a copy and a removal, and a kill may cut either short.
func TestAnUpgradeSurvivesHalfARename(t *testing.T) {
	d := killedOfFormat1(t)
	staged := killedBefore(t, d, simdisk.Remove, rollbackName, 1, func() error {
		countUpgraded(t, d, nil)
		return nil
	})
	whole := readFile(t, staged, NewName)
	for _, cut := range []string{DatabaseName, NewName} {
		killed := staged.Kill()
		writeFile(t, killed, DatabaseName, whole)
		killed.Cut(cut, 3*pageLen)
		assert.EqualValues(t, rowsOfFormat1, countUpgraded(t, killed, nil))
		_, err := killed.Open(NewName)
		assert.ErrorIs(t, err, os.ErrNotExist)
	}
}

func TestAnUpgradeChecksProofsAfterPowerLoss(t *testing.T) {
	d, lost := killedOfFormat1(t), lostProofs{"proof": true}
	assert.EqualValues(t, rowsOfFormat1, countUpgraded(t, d.Kill(), lost))
	assert.EqualValues(t, rowsOfFormat1-1, countUpgraded(t, d.PowerLoss(seeded(1)), lost))
}

func TestAnUpgradeWithoutRoomChangesNothing(t *testing.T) {
	d := killedOfFormat1(t)
	before := d.Files()
	d.SetFree(40 << 10)
	_, err := tryOpen(t, d, Options{Format: upgradingFormat})
	require.ErrorIs(t, err, syscall.ENOSPC)
	assert.Regexp(t, `needs 1\d\d KiB free`, err.Error())
	assert.Equal(t, before, d.Files())
	d.SetFree(200 << 10)
	assert.EqualValues(t, rowsOfFormat1, countUpgraded(t, d, nil))
}

func TestADamagedDatabaseOfFormat1IsRescuedAndUpgraded(t *testing.T) {
	d := killedOfFormat1(t)
	d.ZeroSector(DatabaseName, pageNumber(6).offset())
	_, err := tryOpen(t, d, Options{Format: upgradingFormat})
	require.ErrorIs(t, err, ErrDamaged)
	losses, err := Rescue(d, Options{Format: upgradingFormat})
	require.NoError(t, err)
	require.Len(t, losses, 1)
	assert.Equal(t, rowsOfFormat1-(losses[0].Last[0]-losses[0].First[0]-1), countUpgraded(t, d, nil))
}

func TestWhatIsNotOursIsLeftAlone(t *testing.T) {
	text := simdisk.New()
	writeFile(t, text, DatabaseName, []byte("some notes that happen to have this name"))
	lacksDatabase := killedOfFormat1(t)
	lacksDatabase.Drop(DatabaseName)
	for want, d := range map[string]*simdisk.Disk{
		"another program's database": killedOfFormat1(t), "page 1 is missing": text, "attrs.db is missing": lacksDatabase,
	} {
		forbidChanges(t, d)
		_, err := tryOpen(t, d, Options{Format: Format{Application: 8, Version: 2}})
		assert.ErrorContains(t, err, want)
		assert.Equal(t, want != "another program's database", errors.Is(err, ErrDamaged))
	}
}
