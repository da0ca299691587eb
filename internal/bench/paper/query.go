package paper

import (
	"context"
	"errors"
	"math"
	"time"

	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

// plan is one of the paper's two ways to run a QUERY. In both, CROSS JOIN holds SQLite to the order of tables.
type plan struct {
	// criterion is repeated for each criterion. The whole goes between before and after.
	before, criterion, after string
}

var (
	// membersFirst tests each member of the collection.
	membersFirst = plan{criterion: `SELECT attr.oid FROM coll CROSS JOIN attr WHERE coll.pid = attr.pid AND coll.oid = attr.oid
		AND coll.pid = ?1 AND coll.cid = ?2 AND attr.page = ? AND attr.num = ? AND attr.val BETWEEN ? AND ?`}
	// matchesFirst finds the objects that match, and keeps the members among them.
	matchesFirst = plan{
		before:    `SELECT found.oid FROM (`,
		criterion: `SELECT oid FROM attr WHERE pid = ?1 AND page = ? AND num = ? AND val BETWEEN ? AND ?`,
		after:     `) AS found CROSS JOIN coll WHERE coll.pid = ?1 AND coll.cid = ?2 AND coll.oid = found.oid ORDER BY found.oid`,
	}
)

// ChoosePlan tries both plans on a QUERY, and keeps the faster for those that follow. It ignores any other command.
func (d *Device) ChoosePlan(ctx context.Context, sample *scsi.Command) error {
	var r wire.Request
	if err := wire.ParseRequest(&r, sample.CDB, sample.DataOut); err != nil || r.Action != wire.Query {
		return err
	}
	best, shortest := d.plan, time.Duration(math.MaxInt64)
	// Each runs twice, since its first run also prepares its statement.
	for _, candidate := range []plan{membersFirst, matchesFirst, membersFirst, matchesFirst} {
		d.plan = candidate
		started := time.Now()
		if _, err := d.query(&r, sample.DataIn[:0]); err != nil || ctx.Err() != nil {
			return errors.Join(err, ctx.Err())
		}
		took := time.Since(started)
		if took < shortest {
			best, shortest = candidate, took
		}
	}
	d.plan = best
	return nil
}

func (d *Device) query(r *wire.Request, reply []byte) ([]byte, error) {
	joint := " UNION "
	if r.Query.All {
		joint = " INTERSECT "
	}
	q := d.on(d.plan.before+d.repeated(d.plan.criterion, len(r.Query.Criteria), joint)+d.plan.after, r)
	for _, c := range r.Query.Criteria {
		bindAttr(q, c.ID).Blob(c.Min).Blob(c.Max)
	}
	reply, err := appendIDs(reply[:wire.MatchesHeaderLen], q)
	copy(reply, wire.MatchesHeader((len(reply)-wire.MatchesHeaderLen)/8))
	return reply, err
}
