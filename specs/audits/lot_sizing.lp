\ Lot sizing over 12 months, with the M that comes to mind first.
Minimize
 cost: stock(1) + 90 run(1)
  + stock(2) + 90 run(2)
  + stock(3) + 90 run(3)
  + stock(4) + 90 run(4)
  + stock(5) + 90 run(5)
  + stock(6) + 90 run(6)
  + stock(7) + 90 run(7)
  + stock(8) + 90 run(8)
  + stock(9) + 90 run(9)
  + stock(10) + 90 run(10)
  + stock(11) + 90 run(11)
  + stock(12) + 90 run(12)
Subject To
 balance(1): make(1) - stock(1) = 20
 balance(2): make(2) + stock(1) - stock(2) = 35
 balance(3): make(3) + stock(2) - stock(3) = 10
 balance(4): make(4) + stock(3) - stock(4) = 45
 balance(5): make(5) + stock(4) - stock(5) = 60
 balance(6): make(6) + stock(5) - stock(6) = 30
 balance(7): make(7) + stock(6) - stock(7) = 25
 balance(8): make(8) + stock(7) - stock(8) = 50
 balance(9): make(9) + stock(8) - stock(9) = 15
 balance(10): make(10) + stock(9) - stock(10) = 40
 balance(11): make(11) + stock(10) - stock(11) = 55
 balance(12): make(12) + stock(11) - stock(12) = 40
 final: stock(12) = 0
 setup(1): make(1) - 10000 run(1) <= 0
 setup(2): make(2) - 10000 run(2) <= 0
 setup(3): make(3) - 10000 run(3) <= 0
 setup(4): make(4) - 10000 run(4) <= 0
 setup(5): make(5) - 10000 run(5) <= 0
 setup(6): make(6) - 10000 run(6) <= 0
 setup(7): make(7) - 10000 run(7) <= 0
 setup(8): make(8) - 10000 run(8) <= 0
 setup(9): make(9) - 10000 run(9) <= 0
 setup(10): make(10) - 10000 run(10) <= 0
 setup(11): make(11) - 10000 run(11) <= 0
 setup(12): make(12) - 10000 run(12) <= 0
Binaries
 run(1) run(2) run(3) run(4) run(5) run(6) run(7) run(8) run(9) run(10) run(11) run(12)
End
