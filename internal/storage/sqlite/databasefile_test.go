package sqlite

import (
	"testing"

	"github.com/stretchr/testify/require"

	"osdtarget/internal/storage/simdisk"
)

func TestADatabaseFileFromHalfWayThroughACheckpointIsRefused(t *testing.T) {
	d := simdisk.New()
	db := mustOpen(t, d)
	db.mustAdd(20, 1000)
	require.NoError(t, db.Checkpoint())
	require.NoError(t, db.run(false, "UPDATE t SET padding = zeroblob(1000)"))
	var moments []*simdisk.Disk
	d.SetHook(func(op simdisk.Op, name string) error {
		if op == simdisk.Write && name == DatabaseName {
			moments = append(moments, d.Kill())
		}
		return nil
	})
	db.close()
	require.Greater(t, len(moments), 3)
	for _, earlier := range moments {
		mixed := d.Kill()
		mixed.Replace(DatabaseName, earlier)
		_, err := tryOpen(t, mixed, Options{})
		require.ErrorIs(t, err, ErrDamaged)
	}
}
