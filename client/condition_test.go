package client_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"osdtarget/client"
)

// reference is a condition, and the same thing said in plain Go.
type reference struct {
	condition client.Condition
	holds     func(client.Attrs) bool
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func randomReference(random *rand.Rand) reference {
	on := func(key string, condition client.Condition, holds func(client.Value) bool) reference {
		return reference{condition, func(attrs client.Attrs) bool { return !attrs[key].IsZero() && holds(attrs[key]) }}
	}
	n, key, textKey := random.Int64N(5), pick(random, "n", "word", "day"), pick(random, "word", "name")
	pattern := pick(random, "*", "a*", "*b", "?", "a?b*", "[!a]*", "ab", "", "*/*1", "é*")
	date := fmt.Sprintf("2026-03-0%d", 1+random.IntN(3))
	day := client.Literal(date)
	versusDay := func(v client.Value) int { return strings.Compare(v.Time().Format(time.DateOnly), date) }
	return pick(random,
		reference{client.Lacks(key), func(attrs client.Attrs) bool { return attrs[key].IsZero() }},
		on("n", client.NotEqual("n", client.Int(n)), func(v client.Value) bool { return v.Int() != n }),
		on("n", client.AtLeast("n", client.Int(n)), func(v client.Value) bool { return v.Int() >= n }),
		on("n", client.NotBetween("n", client.Int(n), client.Int(3)), func(v client.Value) bool { return v.Int() < n || v.Int() > 3 }),
		on(textKey, client.NotEqual(textKey, client.String(pattern)), func(v client.Value) bool { return v.String() != pattern }),
		on(textKey, client.Glob(textKey, pattern), func(v client.Value) bool {
			inPathSyntax := strings.NewReplacer("/", "|", "[!", "[^") // whose * stops at a slash
			return must(path.Match(inPathSyntax.Replace(pattern), inPathSyntax.Replace(v.String())))
		}),
		pick(random,
			on("day", client.Equal("day", day), func(v client.Value) bool { return versusDay(v) == 0 }),
			on("day", client.NotEqual("day", day), func(v client.Value) bool { return versusDay(v) != 0 }),
			on("day", client.Above("day", day), func(v client.Value) bool { return versusDay(v) > 0 }),
			on("day", client.AtLeast("day", day), func(v client.Value) bool { return versusDay(v) >= 0 }),
			on("day", client.Below("day", day), func(v client.Value) bool { return versusDay(v) < 0 }),
			on("day", client.AtMost("day", day), func(v client.Value) bool { return versusDay(v) <= 0 })))
}

func TestQueriesAgreeWithAPlainFilter(t *testing.T) {
	ctx, p := setup(t)
	random := rand.New(rand.NewPCG(1, 2))
	some, filled := must(p.CreateCollection(ctx, client.AnyID, nil)), must(p.CreateTrackingCollection(ctx, client.AnyID, 0, nil))
	var all, members []client.Entry
	for i := range 80 {
		word := pick(random, "a", "ab", "a/b", "b", "é", "éb")
		midnight := time.Date(2026, 3, 1+random.IntN(3), 0, 0, 0, 0, time.UTC)
		attrs := client.Attrs{
			"name": client.String(fmt.Sprint(word, i)), "n": client.Int(random.Int64N(5)), "word": client.String(pick(random, word, "")),
			"day": client.Time(midnight.Add(pick(random, -1, 0, 1, 12*time.Hour))),
		}
		delete(attrs, pick(random, "name", "n", "word", "day", "nothing"))
		entry := client.Entry{ID: must(p.Create(ctx, client.AnyID, attrs)).ID(), Attrs: attrs}
		all = append(all, entry)
		if random.IntN(2) == 0 {
			require.NoError(t, some.Add(ctx, entry.ID))
			members = append(members, entry)
		}
	}
	ids := func(entries []client.Entry) (ids []client.ID) {
		for _, entry := range entries {
			ids = append(ids, entry.ID)
		}
		return ids
	}
	for round := range 300 {
		query, want := client.Query{Any: random.IntN(2) == 0}, slices.Clone(all)
		if random.IntN(2) == 0 {
			query.In, want = some.ID(), slices.Clone(members)
		}
		var references []reference
		for range 1 + random.IntN(3) {
			c := randomReference(random)
			references, query.Where = append(references, c), append(query.Where, c.condition)
		}
		want = slices.DeleteFunc(want, func(entry client.Entry) bool {
			isDecided := slices.ContainsFunc(references, func(c reference) bool { return c.holds(entry.Attrs) == query.Any })
			return isDecided != query.Any
		})
		require.Equal(t, ids(want), ids(must(collect(p.Query(ctx, query)))), "round %d: %+v", round, query)
		require.NoError(t, filled.Fill(ctx, query))
		require.Equal(t, ids(want), ids(must(collect(filled.Members(ctx)))), "round %d", round)

		order := client.Order{Key: "n", Descending: random.IntN(2) == 0, Limit: 1 + random.IntN(40)}
		place := func(entry client.Entry) int64 {
			switch n := entry.Attrs["n"]; {
			case n.IsZero():
				return 100
			case order.Descending:
				return -n.Int()
			default:
				return n.Int()
			}
		}
		slices.SortStableFunc(want, func(a, b client.Entry) int { return cmp.Compare(place(a), place(b)) })
		require.Equal(t, ids(want[:min(len(want), order.Limit)]), ids(must(collect(p.QuerySorted(ctx, query, order)))), "round %d", round)
	}
}

func TestABareDateCoversItsDayForBuiltInTimes(t *testing.T) {
	ctx, p := setup(t)
	created := must(must(p.Create(ctx, client.AnyID, nil)).Get(ctx, "created"))["created"]
	today := client.Literal(created.Time().Format(time.DateOnly))
	for condition, want := range map[client.Condition]int{
		client.Equal("created", today): 1, client.AtMost("created", today): 1, client.Between("created", today, today): 1,
		client.Above("created", today): 0, client.Below("created", today): 0, client.NotEqual("created", today): 0,
	} {
		require.Len(t, must(collect(p.Query(ctx, where(condition)))), want, "%+v", condition)
	}
}
