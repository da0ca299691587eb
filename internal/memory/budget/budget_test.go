package budget

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

const mib = 1 << 20

func ask(a *Account, lane Lane, total, step int) *Claim {
	c := new(Claim)
	a.Open(c, lane, total)
	c.Reach(step, nil)
	return c
}

func TestOneAccountCannotFillALane(t *testing.T) {
	b := New()
	greedy := b.NewAccount()
	for range 10 {
		ask(greedy, Large, 65*mib, 65*mib)
	}
	require.Equal(t, 130*mib, b.Used())
	require.False(t, greedy.InTheWay(), "it waits only for itself")
	require.True(t, ask(b.NewAccount(), Large, 65*mib, 65*mib).Full())
	require.False(t, ask(b.NewAccount(), Large, 65*mib, 65*mib).Full())
	require.True(t, greedy.InTheWay())
	require.True(t, ask(greedy, Medium, mib, mib).Full(), "lanes are independent")
}

func TestAFullLaneStillGrantsTheFloor(t *testing.T) {
	b := New()
	for range 5 {
		ask(b.NewAccount(), Small, 4*mib, 0)
	}
	a := b.NewAccount()
	first, second := ask(a, Small, 32<<10, 0), ask(a, Small, 1, 0)
	require.True(t, first.Full())
	require.False(t, second.Full())
	first.Release()
	require.True(t, second.Full())
}

func TestOldestAndNewestTakeTurns(t *testing.T) {
	b := New()
	ask(b.NewAccount(), Large, 100*mib, 100*mib)
	holder := ask(b.NewAccount(), Large, 65*mib, 65*mib)
	var waiting []*Claim
	for range 5 {
		waiting = append(waiting, ask(b.NewAccount(), Large, 65*mib, 65*mib))
	}
	for _, turn := range []int{0, 4, 1, 3, 2} {
		holder.Release()
		require.Equal(t, turn, slices.IndexFunc(waiting, (*Claim).Full))
		holder = waiting[turn]
	}
}

// Claims advance by random steps, and end only when they are full or give up.
func TestClaimsInStepsNeverDeadlockOrOverdraw(t *testing.T) {
	for seed := range uint64(100) {
		random, b := rand.New(rand.NewPCG(seed, 0)), New()
		accounts := []*Account{b.NewAccount(), b.NewAccount(), b.NewAccount(), b.NewAccount()}
		var claims []*Claim
		for range 30 {
			claims = append(claims, ask(accounts[random.IntN(len(accounts))], Large, 5*mib+random.IntN(125*mib), mib))
		}
		for len(claims) > 0 {
			require.True(t, slices.ContainsFunc(claims, func(c *Claim) bool { return c.Held() == c.asked }), "deadlock with seed %d", seed)
			switch c := claims[random.IntN(len(claims))]; {
			case c.Full() || random.IntN(500) == 0:
				c.Release()
				claims = without(claims, c)
			case c.Held() == c.asked:
				c.Reach(c.Held()+1+random.IntN(30*mib), nil)
			}
			require.LessOrEqual(t, b.Used(), 198*mib)
			for _, a := range accounts {
				require.LessOrEqual(t, a.InTransit(), 131*mib)
			}
		}
		require.Zero(t, b.Used())
	}
}
