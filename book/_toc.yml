format: jb-book
root: book/index
parts:
  - caption: Start here
    chapters:
      - file: notebooks/00-the-idea
  - caption: The paper
    numbered: 1
    chapters:
      - file: notebooks/01-first-exit
      - file: notebooks/02-average-reward
      - file: notebooks/03-convergence
      - file: notebooks/04-decomposition
      - file: notebooks/05-eigenvector
      - file: notebooks/06-online
      - file: notebooks/07-nroom
      - file: notebooks/08-taxi
  - caption: Beyond the paper
    numbered: 1
    chapters:
      - file: notebooks/09-fair-comparison
      - file: notebooks/10-scale
      - file: notebooks/11-your-own-problem
      - file: notebooks/12-online-convergence
      - file: notebooks/13-unknown-dynamics
  - caption: Reference
    chapters:
      - file: book/textbook
      - file: book/claims
      - file: book/proofs
      - file: book/rerunning
      - file: book/maps
      - file: book/notation
      - file: book/api
      - file: book/architecture
      - file: book/references
