# Written by skyimagerd. An edited file counts as corrupt. Sum f92b999af7c2789c
format: 1
periods:
- adopted: [20160624T190000Z]
  pinned: false
