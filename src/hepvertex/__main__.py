"""``python -m hepvertex`` is the ``hepvertex`` command."""

from hepvertex._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
