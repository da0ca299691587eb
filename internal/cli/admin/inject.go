package admin

import (
	"osdtarget/internal/cli/output"
	"osdtarget/internal/cli/usage"
	"osdtarget/internal/server/inject"
)

const injectHelp = `Each --inject RULE makes some commands go wrong, for testing the programs that
send them; --trace shows which they send. A rule is words with commas between:

  which     command=NAME  partition=ID  object=ID            (default: any)
  when      nth=N, every=N, or chance=0.1 with seed=N        (default: always)
  effect    sense=KEY/CODE, status=busy, status=task-set-full, hang, drop=before
            or drop=after; and delay=50ms, alone or before the effect

For example: --inject command=write,nth=2,sense=3/0c00`

// parseFaults reads the rules of --inject. With none there is no set, and so no cost.
func parseFaults(rules []string) (*inject.Set, error) {
	var faults *inject.Set
	if len(rules) > 0 {
		faults = &inject.Set{}
	}
	for _, text := range rules {
		rule, err := inject.Parse(text)
		if err == nil {
			_, err = faults.Add(rule)
		}
		if err != nil {
			return nil, usage.Errorf("--inject %s: %v", output.Quote(text), err)
		}
	}
	return faults, nil
}
